// Nothing here reaches a socket: `fetch` is replaced, and an object that loses the test's settings refuses a loopback URL.
import { vi } from "vitest";
import { advanceClock, startKeyward } from "../../support/worker/keyward.ts";
import { bindings, runDurableObjectAlarm, runInDurableObject } from "../../support/worker/runtime.ts";

export const SECOND = 1000;
export const HOUR = 3600 * SECOND;
export const DAY = 24 * HOUR;

export const objectNamed = (name) => bindings.KEYWARD_FEED.getByName(name);
export const alarmOf = (stub) => runInDurableObject(stub, (_, { storage }) => storage.getAlarm());
export const status = (code, headers) => () => new Response(null, { status: code, headers });

/** The clock is stopped in the future, so an alarm rings only when the test rings it. */
export function startWithWebhooks(settings = {}) {
  advanceClock(HOUR);
  const keyward = startKeyward({
    ENVIRONMENT: "development",
    LOCALHOST_BYPASS: "false",
    CACHE_LEASE_MS: "0",
    ...settings,
  });
  const receivers = new Map();
  vi.spyOn(globalThis, "fetch").mockImplementation(async (url, { headers, body }) => {
    const receiver = receivers.get(url);
    const request = { id: headers["webhook-id"], headers, body, at: Date.now(), ...JSON.parse(body) };
    receiver.requests.push(request);
    const response = await receiver.answer(request);
    if (response.ok) receiver.accepted.push(request);
    return response;
  });

  function receiver() {
    const url = `http://localhost/hooks/${receivers.size}?token=in-the-url`;
    receivers.set(url, { url, requests: [], accepted: [], answer: status(204) });
    return receivers.get(url);
  }

  async function addWebhook(events = ["*"], fields = {}) {
    const target = receiver();
    const created = await keyward.succeed("post", "/keyward/webhooks", { url: target.url, events, ...fields });
    const stub = objectNamed(`webhook:${created.id}`);
    const path = `/keyward/webhooks/${created.id}`;
    const useEnv = (env) => runInDurableObject(stub, (object) => void Object.assign(object, { env }));
    await useEnv(keyward.env);

    /** Rings the alarm for as long as it is due. */
    async function ring() {
      while (((await alarmOf(stub)) ?? Infinity) <= Date.now()) await runDurableObjectAlarm(stub);
    }
    return Object.assign(target, {
      ...{ id: created.id, secret: created.secret, path, stub, useEnv },
      read: () => keyward.succeed("get", path),
      edit: (patch) => keyward.succeed("patch", path, patch),
      /** Wakes the sender as the watcher would, and gives the types that the receiver has accepted so far. */
      async deliver() {
        await stub.wakeWebhook(created.id);
        await ring();
        return target.accepted.map(({ type }) => type);
      },
      /** Moves the clock from alarm to alarm. */
      async pass(ms) {
        const end = Date.now() + ms;
        while (Date.now() < end) {
          advanceClock(Math.max(0, Math.min(end, (await alarmOf(stub)) ?? end) - Date.now()));
          await ring();
        }
      },
    });
  }
  return { ...keyward, addWebhook, receiver };
}

/** Entries as the bans' outbox and release 0.1.0 write them: with no call to anyone. */
export async function writeAuditRows(action, count, { details = {}, at = Date.now() } = {}) {
  await bindings.KEYWARD_DB.prepare(
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < ?)
     insert into audit_log (id, at, action, actor, target, details) select hex(randomblob(8)), ?, ?, 'test', 't' || i, ? from n`,
  )
    .bind(count, at, action, JSON.stringify(details))
    .run();
}
