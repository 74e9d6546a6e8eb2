import { Webhook } from "standardwebhooks";
import { describe, expect, it } from "vitest";
import { raiseEvents } from "../../../src/domain/webhooks/events.ts";
import { times } from "../../support/client.ts";
import { advanceClock, queryD1 } from "../../support/worker/keyward.ts";
import { bindings, runDurableObjectAlarm, runInDurableObject } from "../../support/worker/runtime.ts";
import { alarmOf, DAY, HOUR, objectNamed, SECOND, startWithWebhooks, writeAuditRows } from "./support.ts";

const quotaEvent = (id, type = "quota.low") => ({ id, type, at: Date.now(), data: { organizationId: "acme" } });
const inDays = (days) => new Date(Date.now() + days * DAY).toISOString();

describe("audit events", () => {
  it("are signed, name their key and organization, and hold no secret", async () => {
    const keyward = startWithWebhooks();
    const hook = await keyward.addWebhook();
    const organization = await keyward.succeed("post", "/admin/organizations", { name: "Acme" });
    const key = await keyward.createKey({ name: "Zoë's", organizationId: organization.id });
    const rotated = await keyward.succeed("post", `/admin/api-keys/${key.id}/rotate`);
    await keyward.succeed("delete", `/admin/api-keys/${key.id}`);
    await keyward.succeed("put", "/admin/provider-configs/origin/token", { value: "provider-secret" });
    const other = await keyward.addWebhook(["quota.low"]);

    expect(await hook.deliver()).toEqual([
      ...["organization.create", "key.create", "key.rotate", "key.revoke"],
      ...["provider_config.put", "webhook.create"],
    ]);
    const [entry] = (await keyward.succeed("get", "/admin/audit?action=key.revoke")).items;
    const { id, at, action, ...rest } = entry;
    const revoked = hook.accepted[3];
    expect(revoked.id).toBe(id);
    expect(new Webhook(hook.secret).verify(revoked.body, revoked.headers)).toEqual({
      type: action,
      timestamp: at,
      data: { keyId: key.id, organizationId: organization.id, ...rest },
    });
    expect(() => new Webhook(other.secret).verify(revoked.body, revoked.headers)).toThrow();
    expect(hook.accepted[0].data.organizationId).toBe(organization.id);
    for (const secret of [key.key, rotated.key, "provider-secret", other.secret, "in-the-url"]) {
      expect(JSON.stringify(hook.requests)).not.toContain(secret);
    }
  });

  it("follow what the webhook asked for at the time of each change, however late they are read", async () => {
    const keyward = startWithWebhooks();
    await keyward.createKey({ name: "before it existed" });
    const hook = await keyward.addWebhook(["key.create"]);
    const first = await keyward.createKey({ name: "first" });
    await keyward.succeed("delete", `/admin/api-keys/${first.id}`);
    await hook.edit({ events: ["key.revoke"] });
    const second = await keyward.createKey({ name: "second" });
    await keyward.succeed("delete", `/admin/api-keys/${second.id}`);
    await hook.edit({ enabled: false, events: ["key.create", "ban.automatic"] });
    await keyward.createKey({ name: "while disabled" });
    await writeAuditRows("ban.automatic", 1);
    await hook.edit({ enabled: true });
    await keyward.createKey({ name: "third" });

    await hook.deliver();
    expect(hook.accepted.map(({ type, data }) => `${type} ${data.details.name}`)).toEqual([
      "key.create first",
      "key.revoke second",
      "key.create third",
    ]);
  });

  it("are not missed when retention lets a sequence number be used again", async () => {
    const keyward = startWithWebhooks({ EVENT_RETENTION_DAYS: "1" });
    const hook = await keyward.addWebhook();
    advanceClock(SECOND);
    await writeAuditRows("ban.automatic", 3);
    await hook.deliver();
    const newest = async () => (await queryD1("select max(seq) as seq from audit_log"))[0].seq;
    const before = await newest();

    advanceClock(2 * DAY);
    await keyward.runCron();
    await times(3, () => keyward.createKey());
    expect(await newest()).toBe(before);
    expect(await hook.deliver()).toEqual([...Array(3).fill("ban.automatic"), ...Array(3).fill("key.create")]);
  });

  it.each([
    ["one long value", { name: "kept", list: "é".repeat(10_000) }, { name: "kept" }],
    ["many short values", Object.fromEntries(Array.from({ length: 3000 }, (_, index) => [`f${index}`, index])), {}],
    ["a megabyte", { list: "x".repeat(1_000_000) }, {}],
  ])("stay under 20 KB with details of %s", async (_, details, kept) => {
    const hook = await startWithWebhooks().addWebhook();
    await writeAuditRows("key.update", 1, { details });
    await hook.deliver();
    const [{ body, data }] = hook.accepted;
    expect(new TextEncoder().encode(body).length).toBeLessThan(20_000);
    expect(data).toMatchObject({ keyId: "t1", truncated: true });
    expect(data.details).toEqual(kept);
  });
});

describe("the watcher", () => {
  it("finds an entry that nobody announced", async () => {
    const hook = await startWithWebhooks().addWebhook();
    await expect.poll(() => alarmOf(hook.stub)).not.toBeNull();
    await hook.deliver();
    await writeAuditRows("key.revoke", 1);
    await hook.pass(5 * SECOND);
    expect(hook.accepted).toEqual([]);

    expect(await alarmOf(objectNamed("webhooks"))).toBeLessThanOrEqual(Date.now());
    await runDurableObjectAlarm(objectNamed("webhooks"));
    await expect.poll(() => alarmOf(hook.stub)).toBeLessThanOrEqual(Date.now());
    await hook.pass(1);
    expect(hook.accepted.map(({ type }) => type)).toEqual(["key.revoke"]);
  });

  it("must answer before a webhook is saved", async () => {
    const keyward = startWithWebhooks();
    keyward.storage.break("FEED");
    const reply = await keyward.admin.post("/keyward/webhooks", { url: keyward.receiver().url, events: ["*"] });
    expect(reply.outcome).toBe("503 unavailable");
    expect(await queryD1("select * from webhooks")).toEqual([]);
  });

  it("stops with the last webhook, and neither object keeps anything", async () => {
    const keyward = startWithWebhooks();
    const hook = await keyward.addWebhook();
    await keyward.createKey();
    await hook.deliver();
    await keyward.succeed("delete", hook.path);
    const watcher = objectNamed("webhooks");
    advanceClock(5 * SECOND);
    await runDurableObjectAlarm(watcher);
    expect(await alarmOf(watcher), "a new webhook may be on its way to D1").not.toBeNull();

    await hook.pass(HOUR);
    await runDurableObjectAlarm(watcher);
    for (const stub of [watcher, hook.stub]) {
      expect(await alarmOf(stub)).toBeNull();
      const kept = await runInDurableObject(stub, (_, { storage }) => [
        ...storage.kv.list(),
        ...storage.sql.exec("select name from sqlite_master where name in ('queue', 'attempts', 'seen')"),
      ]);
      expect(kept).toEqual([]);
    }
  });

  it("is never called in a deployment with no webhook", async () => {
    const keyward = startWithWebhooks();
    await keyward.createKey();
    await keyward.runCron();
    await raiseEvents(keyward.env, [quotaEvent("low")]);
    const called = keyward.storage.calls.filter(({ kind }) => kind === "FEED").map(({ subject }) => subject);
    expect(new Set(called)).toEqual(new Set(["feed"]));
  });
});

describe("raised events", () => {
  it("go once to each webhook that wants them, however often they are raised", async () => {
    const keyward = startWithWebhooks();
    const [all, low, off] = [
      await keyward.addWebhook(["quota.low", "quota.exceeded"]),
      await keyward.addWebhook(["quota.low"]),
      await keyward.addWebhook(["quota.low"], { enabled: false }),
    ];
    const events = [quotaEvent("a"), quotaEvent("b", "quota.exceeded")];
    for (const _ of [1, 2]) {
      await raiseEvents(keyward.env, [...events, ...events]);
      expect(await all.deliver()).toEqual(["quota.low", "quota.exceeded"]);
      expect(await low.deliver()).toEqual(["quota.low"]);
      expect(await off.deliver()).toEqual([]);
      advanceClock(6 * DAY);
    }
    expect(low.accepted[0]).toMatchObject({ id: "a", data: { organizationId: "acme" } });
  });

  it("throw unless every webhook has stored them", async () => {
    const keyward = startWithWebhooks();
    const [broken, sound] = [await keyward.addWebhook(["quota.low"]), await keyward.addWebhook(["quota.low"])];
    const raise = () => raiseEvents(keyward.env, [quotaEvent("a")]);
    keyward.storage.break("D1");
    await expect(raise()).rejects.toThrow();
    keyward.storage.break("FEED", (proceed, { subject }) =>
      subject.endsWith(broken.id) ? Promise.reject(new Error("reset")) : proceed(),
    );
    await expect(raise()).rejects.toThrow("reset");
    expect(await sound.deliver()).toEqual(["quota.low"]);

    keyward.storage.mend();
    await raise();
    expect([await broken.deliver(), await sound.deliver()]).toEqual([["quota.low"], ["quota.low"]]);
  });
});

it("sends a ban and a revocation after DAILY_WRITE_BUDGET is spent", async () => {
  const keyward = startWithWebhooks({ DAILY_WRITE_BUDGET: "0", MAX_FAILED_AUTH_ATTEMPTS: "1", LOG_LEVEL: "silent" });
  await runInDurableObject(objectNamed("feed"), (object) => void Object.assign(object, { env: keyward.env }));
  const hook = await keyward.addWebhook(["ban.automatic", "key.revoke"]);
  await keyward.succeed("delete", `/admin/api-keys/${(await keyward.createKey()).id}`);
  expect(await keyward.whoami("wrong", "203.0.113.9")).toBe("401 invalid_key");
  await runDurableObjectAlarm(bindings.KEYWARD_LIMITER.getByName("address:203.0.113.9"));

  await expect.poll(hook.deliver).toEqual(["key.revoke", "ban.automatic"]);
  expect(hook.accepted[1].data).toMatchObject({ target: "203.0.113.9", details: { failedAttempts: 1 } });
  expect((await keyward.succeed("get", "/admin/audit?action=ban")).total).toBe(0);
});

describe("key.expiring", () => {
  it("is sent seven days before, once, and again if the expiry moves", async () => {
    const keyward = startWithWebhooks();
    const hook = await keyward.addWebhook(["key.expiring"]);
    const key = await keyward.createKey({ name: "Ending", expiresAt: inDays(8) });
    const revoked = await keyward.createKey({ expiresAt: inDays(8) });
    await keyward.succeed("delete", `/admin/api-keys/${revoked.id}`);
    await keyward.createKey({ name: "For ever" });
    const sentAfter = async (ms) => {
      advanceClock(ms);
      await keyward.runCron();
      return (await hook.deliver()).length;
    };

    expect([await sentAfter(DAY - HOUR), await sentAfter(HOUR), await sentAfter(HOUR)]).toEqual([0, 1, 1]);
    const { id: keyId, name, prefix, expiresAt } = key;
    expect(hook.accepted[0].data).toEqual({ keyId, organizationId: null, name, prefix, expiresAt });
    expect(await sentAfter(7 * DAY - 2 * HOUR)).toBe(1);

    await keyward.succeed("patch", `/admin/api-keys/${key.id}`, { expiresAt: inDays(3) });
    expect([await sentAfter(HOUR), await sentAfter(HOUR), await sentAfter(30 * DAY)]).toEqual([2, 2, 2]);
    expect(hook.accepted[1].id).not.toBe(hook.accepted[0].id);
  });

  it("covers more than a page of keys that share one expiry", async () => {
    const keyward = startWithWebhooks();
    const hook = await keyward.addWebhook(["key.expiring"]);
    const expiresAt = inDays(2);
    const keys = Array.from({ length: 520 }, (_, index) => ({
      name: "Imported",
      scheme: "sha256",
      hash: `${index}`.padStart(64, "a"),
      expiresAt,
    }));
    await keyward.succeed("post", "/admin/api-keys/import", { keys });
    await keyward.runCron();
    await hook.deliver();
    expect(new Set(hook.accepted.map(({ data }) => data.keyId)).size).toBe(520);
    expect(hook.requests).toHaveLength(520);
  });
});
