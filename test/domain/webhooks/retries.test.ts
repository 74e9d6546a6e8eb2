import { expect, it, vi } from "vitest";
import { sleep } from "../../support/client.ts";
import { advanceClock, startKeyward } from "../../support/worker/keyward.ts";
import { runDurableObjectAlarm, runInDurableObject } from "../../support/worker/runtime.ts";
import { DAY, HOUR, SECOND, startWithWebhooks, status, writeAuditRows } from "./support.ts";

const waiting = ({ stub }) =>
  runInDurableObject(stub, (_, { storage }) => storage.sql.exec("select count(*) as n from queue").one().n);

it("retries with the same id and body, at growing gaps", async () => {
  const keyward = startWithWebhooks();
  const hook = await keyward.addWebhook();
  hook.answer = status(500);
  await keyward.createKey();
  await hook.deliver();
  const failingSince = new Date().toISOString();
  await hook.pass(80 * SECOND);
  expect(await hook.read()).toMatchObject({ failingSince, lastError: "The receiver answered 500." });

  hook.answer = status(200);
  await hook.pass(HOUR);
  const { requests } = hook;
  expect(requests).toHaveLength(5);
  for (const [index, least] of [5000, 15_000, 45_000, 135_000].entries()) {
    const gap = requests[index + 1].at - requests[index].at;
    expect(gap >= least && gap <= least * 1.1, `${gap} ms`).toBe(true);
  }
  expect(new Set(requests.map(({ id, body }) => id + body)).size).toBe(1);
  expect(requests.map(({ headers }) => Number(headers["webhook-timestamp"]))).toEqual(
    requests.map(({ at }) => Math.floor(at / SECOND)),
  );
  expect(await hook.read()).toMatchObject({ failingSince: null, lastError: null });
});

it("delivers everything after an outage of more than a day, which costs one attempt every five minutes", async () => {
  const hook = await startWithWebhooks().addWebhook();
  hook.answer = () => Promise.reject(new Error("connection refused"));
  await writeAuditRows("key.create", 50);
  await writeAuditRows("ban.automatic", 50);
  await hook.deliver();
  await hook.pass(HOUR);
  const afterAnHour = hook.requests.length;
  await hook.pass(HOUR);
  expect(hook.requests.length - afterAnHour).toBe(12);

  advanceClock(2 * DAY);
  await hook.deliver();
  hook.answer = status(200);
  await hook.pass(HOUR + 360 * SECOND);
  expect(new Set(hook.accepted.map(({ id }) => id)).size).toBe(100);
  expect(hook.accepted).toHaveLength(100);
});

it("gives an event up after three days, and says so in the log", async () => {
  const keyward = startWithWebhooks();
  const warn = vi.spyOn(console, "warn");
  const hook = await keyward.addWebhook();
  hook.answer = status(500);
  await keyward.createKey();
  await hook.deliver();
  advanceClock(3 * DAY - SECOND);
  await hook.deliver();
  expect(await waiting(hook)).toBe(1);
  advanceClock(SECOND);
  await hook.deliver();
  expect(await waiting(hook)).toBe(0);
  expect(warn.mock.calls.map(([line]) => JSON.parse(line))).toContainEqual(
    expect.objectContaining({ event: "webhook_events_dropped", webhookId: hook.id, count: 1 }),
  );
});

it("sends a new event at once, though the receiver keeps refusing others", async () => {
  const hook = await startWithWebhooks().addWebhook();
  hook.answer = ({ type }) => status(type === "key.revoke" ? 200 : 400)();
  await writeAuditRows("key.create", 20);
  await hook.deliver();
  await hook.pass(60 * SECOND);
  await writeAuditRows("key.revoke", 1);
  expect(await hook.deliver()).toEqual(["key.revoke"]);
});

it.each([
  ["seconds", () => "600", 600 * SECOND],
  ["a date", () => new Date(Date.now() + 601 * SECOND).toUTCString(), 600 * SECOND],
  ["a year, which counts as a day", () => "31536000", DAY],
  ["nonsense, which is ignored", () => "soon", 0],
])("heeds a Retry-After of %s", async (_, header, pauseMs) => {
  const keyward = startWithWebhooks();
  const hook = await keyward.addWebhook();
  hook.answer = status(429, { "retry-after": header() });
  await keyward.createKey();
  await hook.deliver();
  hook.answer = status(200);
  await keyward.createKey();
  await hook.deliver();
  await hook.pass(pauseMs - 1);
  expect(hook.requests).toHaveLength(pauseMs ? 1 : 2);
  await hook.pass(6 * SECOND);
  expect(hook.accepted).toHaveLength(2);
});

it("is disabled by a 410, and sends what was waiting once it is enabled again", async () => {
  const keyward = startWithWebhooks();
  const [hook, witness] = [await keyward.addWebhook(["key.create"]), await keyward.addWebhook(["webhook.update"])];
  hook.answer = status(410);
  await keyward.createKey({ name: "waiting" });
  await hook.deliver();
  expect(await hook.read()).toMatchObject({ enabled: false, lastError: expect.stringContaining("410") });
  await witness.deliver();
  expect(witness.accepted.map(({ data }) => data)).toMatchObject([
    { target: hook.id, details: { enabled: false, reason: "gone" } },
  ]);

  await keyward.createKey({ name: "while disabled" });
  await hook.deliver();
  await hook.pass(DAY);
  expect(hook.requests).toHaveLength(1);
  hook.answer = status(200);
  await hook.edit({ enabled: true });
  await hook.deliver();
  expect(hook.accepted.map(({ data }) => data.details.name)).toEqual(["waiting"]);
});

it("sends its backlog at once to a mended URL", async () => {
  const keyward = startWithWebhooks();
  const hook = await keyward.addWebhook(["key.create"]);
  hook.answer = status(503, { "retry-after": "3600" });
  await writeAuditRows("key.create", 8);
  await hook.deliver();
  const mended = keyward.receiver();
  expect(await hook.edit({ url: mended.url })).toMatchObject({ failingSince: null });
  await hook.pass(1);
  expect(mended.accepted).toHaveLength(8);
});

it("waits out a fault of D1", async () => {
  const keyward = startWithWebhooks({ LOG_LEVEL: "silent" });
  const hook = await keyward.addWebhook();
  await keyward.createKey();
  keyward.storage.break("D1");
  await hook.deliver();
  await hook.pass(60 * SECOND);
  expect(hook.requests).toEqual([]);
  keyward.storage.mend();
  await hook.pass(5 * SECOND);
  expect(hook.accepted).toHaveLength(1);
});

it("sends 1,000 events within each invocation's limits, and keeps the last 1,000 attempts", async () => {
  const keyward = startWithWebhooks();
  const hook = await keyward.addWebhook();
  // A tap of its own, apart from what the Worker saves in the background.
  const { env, storage } = startKeyward({ ENVIRONMENT: "development" });
  await hook.useEnv(env);
  let [open, mostOpen] = [0, 0];
  hook.answer = async () => {
    mostOpen = Math.max(mostOpen, ++open);
    await sleep(1);
    open--;
    return status(200)();
  };
  await writeAuditRows("key.create", 1010);
  await hook.stub.wakeWebhook(hook.id);
  for (let alarms = 0; alarms < 30; alarms++) {
    const before = hook.requests.length;
    storage.clear();
    await runDurableObjectAlarm(hook.stub);
    expect(hook.requests.length - before).toBeLessThan(50);
    expect(storage.count("D1")).toBeLessThan(50);
    expect(await storage.rowsRead(), "a read starts at the cursor").toBeLessThan(2000);
    expect(storage.rowsWritten).toBe(0);
  }
  expect(new Set(hook.accepted.map(({ id }) => id)).size).toBe(1010);
  expect(mostOpen).toBeGreaterThan(1);
  expect(mostOpen).toBeLessThan(6);
  expect((await keyward.succeed("get", `${hook.path}/deliveries`)).total).toBe(1000);
  expect((await keyward.admin.post(`${hook.path}/deliveries/10/resend`)).outcome).toBe("404 not_found");
  expect((await keyward.admin.post(`${hook.path}/deliveries/11/resend`)).outcome).toBe("200");
});

it("stores a bounded part of a flood of bans, sends a revocation ahead of it, and loses none", async () => {
  const hook = await startWithWebhooks().addWebhook();
  hook.answer = status(503);
  await writeAuditRows("ban.automatic", 10_150);
  await hook.deliver();
  expect(await waiting(hook)).toBe(10_000);

  hook.answer = status(200);
  await writeAuditRows("key.revoke", 1);
  await hook.stub.wakeWebhook(hook.id);
  await runDurableObjectAlarm(hook.stub);
  expect(hook.accepted[0].type).toBe("key.revoke");

  // Stands for sending all but the last hundred, which would take a minute.
  await runInDurableObject(hook.stub, (_, { storage }) => {
    storage.sql.exec("delete from queue where rowid not in (select rowid from queue order by rowid desc limit 100)");
    storage.kv.put("queueLengths", { prompt: 0, bulk: 100 });
  });
  await hook.pass(SECOND);
  const targets = new Set(hook.accepted.map(({ data }) => data.target));
  for (let index = 10_001; index <= 10_150; index++) expect(targets).toContain(`t${index}`);
});
