import { describe, expect, it } from "vitest";
import { CLIENT_IP, outcomes, sha256, times } from "../support/client.ts";
import { customerOn, PER_MINUTE } from "../support/customers.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { queryD1, startKeyward } from "../support/worker/keyward.ts";

const DEFAULTS = { RATE_LIMIT_MAX_REQUESTS: "", RATE_LIMIT_KEY_GENERATION: "" };
const IMPORTED = "an-imported-key";

/** Set up under roomy limits, and served under `settings` by an isolate of its own. */
async function deployment(settings = DEFAULTS, options = {}) {
  const admin = startKeyward({}, options);
  const acme = await customerOn(admin, { rateLimit: PER_MINUTE(150) });
  const keys = [{ hash: sha256(IMPORTED), scheme: "sha256", organizationId: acme.id }];
  await admin.succeed("post", "/admin/api-keys/import", { keys });
  return { admin, acme, keyward: startKeyward(settings, options) };
}

const burst = async (keyward, key, count, path = "/books") =>
  outcomes(await times(count, () => keyward.as(key).get(path)));

describe.each([undefined, "EU"])("a customer on a plan (%s)", (continent) => {
  it("gets its full rate from an address where a stranger is banned, and where no imported key can be guessed", async () => {
    const { admin, acme, keyward } = await deployment({ ...DEFAULTS, CACHE_LEASE_MS: "500" }, { continent });
    const stranger = await admin.createKey();
    expect(await keyward.whoami(IMPORTED)).toBe("200");
    for (let guess = 0; guess < 6; guess++) await keyward.whoami(`guess-${guess}`);
    expect(await burst(keyward, acme.key, 160)).toEqual({ 200: 149, "429 rate_limited": 11 });

    const answerTo = async (options) => {
      const { status, body, headers } = await keyward.call("/books", options);
      return [status, body, headers.get("ratelimit")];
    };
    const wrong = await answerTo({ key: "another guess" });
    expect(wrong[1].code).toBe("ip_banned");
    for (const key of [IMPORTED, stranger.key, MASTER_KEY]) expect(await answerTo({ key })).toEqual(wrong);
    // A guess in the header that is read first, with the good key behind it.
    for (const guess of [IMPORTED, "wrong"]) {
      expect(await answerTo({ headers: { authorization: `Bearer ${guess}`, "api-key": acme.key } })).toEqual(wrong);
    }
  });

  it("is still stopped by a manual ban, an IP rule and its own address list", async () => {
    const { admin, acme, keyward } = await deployment(DEFAULTS, { continent });
    expect(await keyward.whoami(acme.key)).toBe("200");
    await admin.succeed("post", "/admin/security/bans", { ip: CLIENT_IP });
    expect([await keyward.whoami(acme.key), await keyward.whoami(acme.key, "203.0.113.8")]).toEqual([
      "403 ip_banned",
      "200",
    ]);
    await admin.succeed("delete", `/admin/security/bans/${CLIENT_IP}`);
    for (let report = 0; report < 5; report++)
      await admin.succeed("post", "/keyward/failures", { ip: CLIENT_IP, source: "manual" });
    expect([await keyward.whoami(IMPORTED), await keyward.whoami(acme.key)]).toEqual(["403 ip_banned", "200"]);
    const bound = await acme.addKey({ allowedIps: ["192.0.2.0/24"] });
    expect(await keyward.whoami(bound.key)).toBe("403 ip_blocked");
    await admin.succeed("post", "/admin/ip-rules", { action: "deny", cidr: CLIENT_IP });
    expect(await keyward.whoami(acme.key)).toBe("403 ip_blocked");
  });
});

it("a manual ban stops a trusted key if it is older than the first one, or one of thousands", async () => {
  const keyward = startKeyward();
  await keyward.succeed("post", "/admin/security/bans", { ip: CLIENT_IP });
  await expect.poll(() => queryD1("select ip from bans")).toHaveLength(1);
  const { key } = await keyward.createKey({ trusted: true });
  expect(await keyward.whoami(key)).toBe("403 ip_banned");
  await queryD1(`with recursive n(i) as (select 1 union all select i + 1 from n where i < 2500)
    insert into bans select 'other' || i, ${Date.now() + 60_000}, 0, 'manual', '', 0 from n`);
  await keyward.succeed("post", "/admin/security/bans", { ip: "192.0.2.9" });
  expect([await keyward.whoami(key, "192.0.2.9"), await keyward.whoami(key, "192.0.2.10")]).toEqual([
    "403 ip_banned",
    "200",
  ]);
});

it("a plan's key costs one object call, and uses none of its address's limit", async () => {
  const { admin, acme, keyward } = await deployment({ RATE_LIMIT_MAX_REQUESTS: "3" });
  expect(await burst(keyward, acme.key, 10)).toEqual({ 200: 10 });
  expect(keyward.storage.count("DO")).toBe(10);
  expect(await burst(keyward, IMPORTED, 10)).toEqual({ 200: 10 });
  const { key } = await admin.createKey();
  expect(await burst(keyward, key, 5)).toEqual({ 200: 3, "429 rate_limited": 2 });
  const refusals = [
    await keyward.as(IMPORTED).get("/books"),
    await startKeyward({ RATE_LIMIT_MAX_REQUESTS: "3" }).as(IMPORTED).get("/books"),
  ];
  for (const { body } of refusals) expect(body.detail).toBe('The limit "general" allows 3 in 60 s per address.');
  expect(await burst(keyward, acme.key, 10)).toEqual({ 200: 10 });
});

it("a revoked trusted key is a stranger's again", async () => {
  const { admin, acme, keyward } = await deployment({ RATE_LIMIT_MAX_REQUESTS: "3" });
  await admin.succeed("delete", `/admin/api-keys/${acme.keyId}`);
  expect(await burst(keyward, acme.key, 5)).toEqual({ "401 revoked_key": 3, "429 rate_limited": 2 });
});

it("a policy's named limit is counted for the organization, or else the key, from any address", async () => {
  const { admin, acme, keyward } = await deployment();
  await admin.setPolicy([{ path: "/search", rateLimit: "search" }], { search: PER_MINUTE(4) });
  const lone = [
    await admin.createKey({ trusted: true }),
    await admin.createKey({ trusted: true, quota: { limit: 9, period: "total" } }),
  ];
  for (const keys of [[acme, await acme.addKey()], [lone[0]], [lone[1]]]) {
    const replies = await times(10, (n) => keyward.as(keys[n % keys.length].key, `203.0.113.${n}`).get("/search"));
    expect(outcomes(replies)).toEqual({ 200: 4, "429 rate_limited": 6 });
  }
  expect([await acme.bill(), (await acme.me(lone[1].key)).quota.used]).toEqual([[4, 4], 4]);
});

it("a trusted key cannot use the upstream's replies to guess imported keys without limit", async () => {
  const { acme, keyward } = await deployment({ RATE_LIMIT_MAX_REQUESTS: "5" });
  const passing = (token) => keyward.as(acme.key).get("/books", undefined, { authorization: `Bearer ${token}` });
  expect(outcomes(await times(8, (n) => passing(`guess-${n}`)))).toEqual({ 200: 5, "429 rate_limited": 3 });
  expect([(await passing(IMPORTED)).status, await keyward.whoami(acme.key)]).toEqual([429, "200"]);
  expect(outcomes(await times(8, (n) => passing(`eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.user${n}`)))).toEqual({ 200: 8 });
});

it("a trusted sign-up backend makes 1,000 keys under the default limits, and waits for no lease", async () => {
  const scopes = ["Admin.ApiKeys.Create"];
  const { key } = await startKeyward().createKey({ role: "Administrator", scopes, trusted: true });
  // A wait for this lease would outlast the test.
  const backend = startKeyward({ ...DEFAULTS, CACHE_LEASE_MS: "60000" }).as(key);
  const replies = [];
  while (replies.length < 1000)
    replies.push(...(await times(50, () => backend.post("/admin/api-keys", { name: "New customer" }))));
  expect(outcomes(replies)).toEqual({ 201: 1000 });
});

describe("trust", () => {
  it("is turned on, by any route, only with Admin.Security.Edit, and renewed only by those who have it", async () => {
    const keyward = startKeyward();
    const scopes = ["Admin.ApiKeys.Create", "Admin.ApiKeys.Edit"];
    const callerWith = async (fields) =>
      keyward.as((await keyward.createKey({ role: "Administrator", scopes, ...fields })).key);
    const [support, backend] = [await callerWith({}), await callerWith({ trusted: true })];
    const security = await callerWith({ scopes: [...scopes, "Admin.Security.Edit"] });
    const turnOn = async (caller, text) => [
      await caller.post("/admin/api-keys", { name: "New", trusted: true }),
      await caller.patch(`/admin/api-keys/${(await keyward.createKey()).id}`, { trusted: true }),
      await caller.post("/admin/api-keys/import", { keys: [{ hash: sha256(text), scheme: "sha256", trusted: true }] }),
    ];
    for (const caller of [support, backend])
      expect(outcomes(await turnOn(caller, "a"))).toEqual({ "403 forbidden": 3 });
    expect(outcomes(await turnOn(security, "a"))).toEqual({ 200: 2, 201: 1 });

    const path = `/admin/api-keys/${(await keyward.createKey({ trusted: true })).id}`;
    expect([(await support.post(`${path}/rotate`)).status, (await backend.post(`${path}/rotate`)).status]).toEqual([
      403, 200,
    ]);
    expect((await support.patch(path, { name: "Renamed", trusted: true })).body.trusted).toBe(true);
    expect((await support.patch(path, { trusted: false })).body.trusted).toBe(false);
  });

  it("is advised for a key whose own limit one address could never reach", async () => {
    const keyward = startKeyward({ RATE_LIMIT_MAX_REQUESTS: "" });
    const fast = await keyward.createKey({ rateLimit: PER_MINUTE(6000) });
    expect(fast.warnings).toEqual([expect.stringContaining("each address gets only 60 in 60 s")]);
    expect((await keyward.succeed("get", `/admin/api-keys/${fast.id}`)).warnings).toEqual(fast.warnings);
    const acme = await customerOn(keyward, {}, { rateLimit: PER_MINUTE(6000) });
    const quiet = [
      await keyward.createKey({ rateLimit: { limit: 3600, windowSeconds: 3600 } }),
      await keyward.succeed("patch", `/admin/api-keys/${fast.id}`, { trusted: true }),
      await keyward.succeed("get", `/admin/api-keys/${acme.keyId}`),
    ];
    expect(quiet.map(({ warnings }) => warnings)).toEqual([undefined, undefined, undefined]);
  });
});
