// Replicas on the real runtime. test/system/simulation.test.ts plays them against delay, loss and crashes.
import { describe, expect, it } from "vitest";
import { regionOf } from "../../../src/base/region.ts";
import { outcomes, sha256, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";
import {
  abortAllDurableObjects,
  bindings,
  runDurableObjectAlarm,
  runInDurableObject,
} from "../../support/worker/runtime.ts";

const KEYS = "/admin/api-keys";
const inAmerica = (settings) => startKeyward(settings, { continent: "NA" });
const inAsia = (settings) => startKeyward(settings, { continent: "AS" });
const asianReplica = () => bindings.KEYWARD_REPLICA.getByName("apac");

/** A writer, and two keys that Asia's replica holds. */
async function warmedUp(fields) {
  const writer = inAmerica();
  const [first, second] = [await writer.createKey(fields), await writer.createKey()];
  for (const { key } of [first, second]) expect(await inAsia().whoami(key)).toBe("200");
  return { writer, first, second };
}

/** The replicas have D1 to themselves, so they are cut off by taking its tables away. */
async function withoutKeysInD1(work) {
  await queryD1("alter table key_secrets rename to away");
  return work().finally(() => queryD1("alter table away rename to key_secrets"));
}

it.each([
  [{ continent: "NA", longitude: "-122.4" }, "wnam"],
  [{ continent: "NA" }, "enam"],
  [{ continent: "EU", longitude: "2.3" }, "weur"],
  [{ continent: "EU", longitude: "21.0" }, "eeur"],
  [{ continent: "AS", longitude: "55.3" }, "me"],
  [{ continent: "AS", longitude: "139.7" }, "apac"],
  [{ continent: "T1" }, undefined],
  [undefined, undefined],
])("a client at %j is served from %s", (location, region) => expect(regionOf(location)).toBe(region));

describe("a cold isolate", () => {
  it("asks its replica and the address's object, and never D1", async () => {
    const { first } = await warmedUp();
    const cold = inAsia();
    expect((await cold.as(first.key).get("/books")).status).toBe(200);
    expect(cold.storage.calls.map(({ kind, subject }) => `${kind} ${subject}`)).toEqual([
      "REPLICA apac",
      "DO address:203.0.113.7",
    ]);
  });

  it("is served while D1 is down, also by a replica that was evicted, but only what the region has seen", async () => {
    const { writer, first } = await warmedUp();
    const unseen = await writer.createKey();
    await withoutKeysInD1(async () => {
      await abortAllDurableObjects();
      advanceClock(60_000);
      const cold = inAsia();
      expect([await cold.whoami(first.key), await cold.whoami(MASTER_KEY)]).toEqual(["200", "200"]);
      expect([await cold.whoami(unseen.key), (await cold.call("/system/status")).outcome]).toEqual(
        Array(2).fill("503 unavailable"),
      );
      advanceClock(840_000);
      expect(await cold.whoami(first.key)).toBe("503 unavailable");
    });
  });

  it("reads D1 when its replica fails, but not for a flood of wrong keys", async () => {
    const { first } = await warmedUp();
    const keyward = inAsia({ IP_BANNING_ENABLED: "false" });
    advanceClock(0);
    keyward.storage.break("REPLICA");
    expect(await keyward.whoami(first.key)).toBe("200");
    const flood = await times(100, (index) => keyward.as(`wrong-${index}`).get("/books"));
    expect(outcomes(flood)).toEqual({ "401 invalid_key": 20, "503 unavailable": 80 });
    advanceClock(100);
    expect(await keyward.whoami(first.key)).toBe("200");
  });

  it.each([{ REPLICA_LEASE_SECONDS: "0" }, { CACHE_LEASE_MS: "0" }])("uses no replica under %j", async (settings) => {
    const keyward = inAsia(settings);
    expect(await keyward.whoami((await keyward.createKey()).key)).toBe("200");
    expect([keyward.storage.count("REPLICA"), await queryD1("select * from replicas")]).toEqual([0, []]);
  });

  it("notices a changed salt, and retires a changed bootstrap key", async () => {
    const { first } = await warmedUp();
    expect(await inAsia({ ENCRYPTION_SALT: "another-salt-0123456789" }).whoami(first.key)).toBe("503 misconfigured");
    expect(await inAsia({ MASTER_KEY: `${MASTER_KEY}-2` }).whoami(MASTER_KEY)).toBe("401 revoked_key");
    expect(await inAsia().whoami(`${MASTER_KEY}-2`)).toBe("401 revoked_key");
  });
});

describe("a change", () => {
  it.each([
    ["an edit", ({ id }) => ["patch", `${KEYS}/${id}`, { enabled: false, scopes: ["new"] }], "401 disabled_key"],
    ["a rotation", ({ id }) => ["post", `${KEYS}/${id}/rotate`], "401 revoked_key"],
    ["a revoke", ({ id }) => ["delete", `${KEYS}/${id}`], "401 revoked_key"],
    [
      "its owner's deactivation",
      ({ ownerId }) => ["patch", `/profiles/${ownerId}`, { status: "inactive" }],
      "401 inactive_owner",
    ],
    [
      "its organization's deletion",
      ({ organizationId }) => ["delete", `/admin/organizations/${organizationId}`],
      "401 revoked_key",
    ],
    ["a new policy", () => ["put", "/admin/policy", { rules: [] }], "200"],
  ])("by %s holds at once, and no other key is read again", async (_, change, outcome) => {
    const made = async (path) => (await inAmerica().succeed("post", path, { name: "Own" })).id;
    const { writer, first, second } = await warmedUp({
      ownerId: await made("/profiles"),
      organizationId: await made("/admin/organizations"),
    });
    await writer.succeed(...change(first));
    expect(await inAsia().whoami(first.key)).toBe(outcome);
    expect(await withoutKeysInD1(() => inAsia().whoami(second.key))).toBe("200");
  });

  it("leaves other keys in an isolate's own cache, with or without a replica", async () => {
    const writer = startKeyward({ CACHE_LEASE_MS: "300" });
    const [first, second, third] = await times(3, () => writer.createKey());
    const reader = startKeyward({ CACHE_LEASE_MS: "300" });
    for (const { key } of [first, second, third]) await reader.whoami(key);
    await writer.succeed("delete", `${KEYS}/${first.id}`);
    advanceClock(0);
    await reader.whoami(second.key);
    expect([await withoutKeysInD1(() => reader.whoami(third.key)), await reader.whoami(first.key)]).toEqual([
      "200",
      "401 revoked_key",
    ]);
  });

  it("makes an imported key work where it was just refused", async () => {
    const { writer } = await warmedUp();
    expect(await inAsia().whoami("legacy key")).toBe("401 invalid_key");
    await writer.succeed("post", `${KEYS}/import`, { keys: [{ hash: sha256("legacy key"), scheme: "sha256" }] });
    expect(await inAsia().whoami("legacy key")).toBe("200");
  });

  it.each([
    ["a revoke", ({ id }) => `${KEYS}/${id}`, 204],
    ["a deletion", ({ organizationId }) => `/admin/organizations/${organizationId}`, 404],
  ])("that a replica cannot be told of is saved but not confirmed, until %s is repeated", async (_, pathOf, status) => {
    const { id: organizationId } = await inAmerica().succeed("post", "/admin/organizations", { name: "Acme" });
    const { writer, first } = await warmedUp({ organizationId });
    advanceClock(0);
    writer.storage.break("REPLICA", (proceed, { subject }) =>
      subject === "apac" ? Promise.reject(new Error("lost")) : proceed(),
    );
    const { outcome, body } = await writer.admin.delete(pathOf(first));
    const [{ expires_at: until }] = await queryD1("select expires_at from replicas where region = 'apac'");
    expect([outcome, body.detail]).toEqual([
      "503 unavailable",
      expect.stringMatching(`saved.*apac.*${new Date(until).toISOString()}`),
    ]);
    expect([await inAmerica().whoami(first.key), await inAsia().whoami(first.key)]).toEqual(["401 revoked_key", "200"]);
    writer.storage.mend();
    expect((await writer.admin.delete(pathOf(first))).status).toBe(status);
    expect(await inAsia().whoami(first.key)).toBe("401 revoked_key");
  });

  it("made by hand is found within seconds of traffic", async () => {
    const { first } = await warmedUp();
    await queryD1("update api_keys set revoked_at = 1");
    await queryD1("update state set version = 'by hand'");
    advanceClock(5000);
    await expect.poll(() => inAsia().whoami(first.key)).toBe("401 revoked_key");
  });

  it("by a Worker with no binding returns once the replicas have found it", async () => {
    const operator = startKeyward();
    const { id, key } = await operator.createKey();
    expect(await inAsia().whoami(key)).toBe("200");
    let reply = null;
    const revoking = operator.admin.delete(`${KEYS}/${id}`).then((given) => (reply = given));
    await expect.poll(() => operator.whoami(key)).toBe("401 revoked_key");
    expect([await inAsia().whoami(key), reply]).toEqual(["200", null]);
    advanceClock(5000);
    await inAsia().whoami(key);
    expect([(await revoking).status, await inAsia().whoami(key)]).toEqual([204, "401 revoked_key"]);
  });
});

it("a replica stores no key, and saves its region's usage counts together", async () => {
  const { writer, first } = await warmedUp();
  const stored = await runInDurableObject(asianReplica(), (_, { storage }) =>
    JSON.stringify([storage.sql.exec("select * from facts").toArray(), [...storage.kv.list()]]),
  );
  expect([stored.includes(first.id), stored.includes(first.key.slice(16))]).toEqual([true, false]);

  const { id, key } = await writer.createKey();
  const isolates = await times(3, () => inAsia());
  for (const isolate of isolates) await isolate.whoami(key);
  await expect
    .poll(() => isolates.every(({ storage }) => storage.calls.some(({ operation }) => operation === "collect")))
    .toBe(true);
  await expect
    .poll(() =>
      runDurableObjectAlarm(asianReplica()).then(() => queryD1("select allowed from key_usage where key_id = ?", id)),
    )
    .toEqual([{ allowed: 3 }]);
  for (const { storage } of isolates) expect(storage.count("D1")).toBe(0);
});

it("an administrator's look at a quota does not create the key's object, which would then stay near the administrator", async () => {
  const operator = inAmerica();
  const { id, key } = await operator.createKey({ quota: { limit: 5, period: "total" } });
  const remaining = async () => (await operator.succeed("get", `${KEYS}/${id}/usage`)).quota.remaining;
  expect(await remaining()).toBe(5);
  expect(operator.storage.calls.filter(({ subject }) => subject === `key:${id}`)).toEqual([]);
  await inAsia().whoami(key);
  expect(await remaining()).toBe(4);
});
