import { describe, expect, it } from "vitest";
import { MASTER_KEY } from "../secrets.ts";
import { ADMIN_IP, CLIENT_IP, outcomes, sleep, times } from "../support.ts";
import { advanceClock, startKeyward } from "./support/keyward.ts";
import {
  abortAllDurableObjects,
  bindings,
  evictAllDurableObjects,
  runDurableObjectAlarm,
  runInDurableObject,
} from "./support/runtime.ts";

const DEFAULT_LIMITS = { RATE_LIMIT_MAX_REQUESTS: undefined, RATE_LIMIT_KEY_GENERATION: undefined };
const MINUTE = 60_000;

async function guess(keyward, count, ip = CLIENT_IP) {
  const seen = [];
  for (let attempt = 0; attempt < count; attempt++) seen.push(await keyward.whoami("wrong", ip));
  return seen;
}

describe("the address's limit", () => {
  it("refuses the 61st call in a minute with the true wait, and slides", async () => {
    const keyward = startKeyward(DEFAULT_LIMITS);
    const call = () => keyward.as(MASTER_KEY).get("/books");
    advanceClock(0);
    expect(Object.fromEntries((await call()).headers)).toMatchObject({
      ratelimit: '"general";r=59;t=60',
      "ratelimit-policy": '"general";q=60;w=60',
      "x-ratelimit-limit": "60",
      "x-ratelimit-remaining": "59",
      "x-ratelimit-reset": String(Math.ceil(Date.now() / 1000) + 60),
    });
    advanceClock(20_000);
    expect(outcomes(await times(59, call))).toEqual({ 200: 59 });
    const refused = await call();
    expect([refused.outcome, refused.headers.get("retry-after"), refused.headers.get("ratelimit")]).toEqual([
      "429 rate_limited",
      "40",
      '"general";r=0;t=40',
    ]);
    await evictAllDurableObjects();
    advanceClock(39_999);
    expect((await call()).status).toBe(429);
    advanceClock(1);
    // Only the first call has left the window, and the refusals used none of it.
    expect(outcomes(await times(3, call))).toEqual({ 200: 1, "429 rate_limited": 2 });
  });

  it("admits exactly 5 of 50 calls at once over two isolates, with no strikes", async () => {
    const isolates = [0, 1].map(() => startKeyward({ RATE_LIMIT_MAX_REQUESTS: "5" }));
    const replies = await times(50, (index) => isolates[index % 2].as(MASTER_KEY).get("/books"));
    expect(outcomes(replies)).toEqual({ 200: 5, "429 rate_limited": 45 });
    advanceClock(MINUTE);
    expect(await isolates[0].whoami(MASTER_KEY)).toBe("200");
  });

  it("stays exact for a busy address through an eviction, and falls short by at most 1% through a crash", async () => {
    const keyward = startKeyward({ RATE_LIMIT_MAX_REQUESTS: "500", RATE_LIMIT_WINDOW_SECONDS: "600" });
    const call = () => keyward.as(MASTER_KEY).get("/books");
    const remaining = async () => Number((await call()).headers.get("x-ratelimit-remaining"));
    const object = bindings.KEYWARD_LIMITER.getByName(`address:${CLIENT_IP}`);
    const storedCount = () =>
      runInDurableObject(object, (_, { storage }) =>
        storage.kv.get("window:general").value.counts.reduce((a, b) => a + b),
      );
    advanceClock(0);
    await times(25, call);
    await expect.poll(storedCount, { timeout: 10_000 }).toBe(25);
    await evictAllDurableObjects();
    expect(await remaining()).toBe(474);

    await times(20, call);
    await abortAllDurableObjects();
    const afterCrash = await remaining();
    expect(afterCrash).toBeLessThanOrEqual(453);
    expect(afterCrash).toBeGreaterThanOrEqual(453 - 5);
  });

  it("refuses the 6th key made in a minute by any route, and charges no other limit for them", async () => {
    const keyward = startKeyward(DEFAULT_LIMITS);
    const { id } = await keyward.createKey();
    await keyward.succeed("post", `/admin/api-keys/${id}/rotate`);
    await keyward.succeed("post", "/admin/api-keys/import", { keys: [] });
    await times(2, () => keyward.succeed("post", "/api-keys"));
    expect((await keyward.admin.post("/admin/api-keys", { name: "Sixth" })).outcome).toBe("429 rate_limited");
    expect((await keyward.admin.get("/admin/api-keys")).headers.get("x-ratelimit-remaining")).toBe("59");
  });

  it("charges a rule's named limit instead of the general one", async () => {
    const keyward = startKeyward({ RATE_LIMIT_STREAMING: "3" });
    await keyward.setPolicy(
      [
        { path: "/search", public: true, rateLimit: "search" },
        { path: "/live", public: true, rateLimit: "streaming" },
      ],
      { search: { limit: 2, windowSeconds: 30 } },
    );
    expect(outcomes(await times(5, () => keyward.call("/search")))).toEqual({ 200: 2, "429 rate_limited": 3 });
    expect(outcomes(await times(5, () => keyward.call("/live")))).toEqual({ 200: 3, "429 rate_limited": 2 });
    expect((await keyward.as(MASTER_KEY).get("/keyward/whoami")).headers.get("x-ratelimit-remaining")).toBe("999");
  });

  it("excludes paths by whole segments, and can be switched off", async () => {
    const keyward = startKeyward({ RATE_LIMIT_MAX_REQUESTS: "1", RATE_LIMIT_EXCLUDED_PATHS: "/ping/" });
    const twice = async (instance, path) => outcomes(await times(2, () => instance.as(MASTER_KEY).get(path)));
    expect(await twice(keyward, "/ping/deep")).toEqual({ 200: 2 });
    expect(await twice(keyward, "/pingpong")).toEqual({ 200: 1, "429 rate_limited": 1 });
    expect(
      await twice(startKeyward({ RATE_LIMIT_MAX_REQUESTS: "1", RATE_LIMITING_ENABLED: "false" }), "/books"),
    ).toEqual({ 200: 2 });
  });

  it.each([
    ["a mapped address", { ip: "192.0.2.1" }, { ip: "::ffff:192.0.2.1" }, 429],
    ["one /64", { ip: "2001:db8::1" }, { ip: "2001:DB8:0:0:ffff::2" }, 429],
    ["two /64s", { ip: "2001:db8::1" }, { ip: "2001:db8:0:1::1" }, 401],
    [
      "a forged X-Forwarded-For",
      { ip: "192.0.2.1" },
      { ip: "192.0.2.1", headers: { "x-forwarded-for": "192.0.2.2" } },
      429,
    ],
    ["Pseudo IPv4", { ip: "2001:db8::1" }, { ip: "240.1.2.3", headers: { "cf-connecting-ipv6": "2001:db8::2" } }, 429],
    [
      "a forged CF-Connecting-IPv6",
      { ip: "192.0.2.1" },
      { ip: "192.0.2.1", headers: { "cf-connecting-ipv6": "2001:db8::2" } },
      429,
    ],
    ["a forged CF-Worker", { ip: "192.0.2.1" }, { ip: "192.0.2.1", headers: { "cf-worker": "example.com" } }, 429],
  ])("counts %s rightly", async (_, first, second, status) => {
    const keyward = startKeyward({ RATE_LIMIT_MAX_REQUESTS: "1" });
    await keyward.call("/books", first);
    expect((await keyward.call("/books", second)).status).toBe(status);
  });

  it("refuses a request with no address", async () => {
    for (const ip of [null, "nonsense"])
      expect(await startKeyward().whoami(MASTER_KEY, ip)).toBe("400 invalid_request");
  });
});

describe("the key's own limit and quota", () => {
  it("holds across addresses, and is reported beside the address's", async () => {
    const keyward = startKeyward();
    const { key } = await keyward.createKey({ rateLimit: { limit: 3, windowSeconds: 10 } });
    const replies = await times(10, (index) => keyward.as(key, `192.0.2.${index}`).get("/books"));
    expect(outcomes(replies)).toEqual({ 200: 3, "429 rate_limited": 7 });
    expect(replies[0].headers.get("ratelimit-policy")).toBe('"general";q=1000;w=60, "key";q=3;w=10');
    expect(replies[0].headers.get("x-ratelimit-limit")).toBe("3");
  });

  it("admits exactly 100 of 300 concurrent calls, across a rotation", async () => {
    const [first, second] = [startKeyward(), startKeyward()];
    const { id, key } = await first.createKey({ quota: { limit: 100, period: "total" } });
    const early = times(60, () => second.as(key).get("/books"));
    const rotated = await first.succeed("post", `/admin/api-keys/${id}/rotate`, { graceSeconds: 600 });
    const late = times(240, (index) => (index % 2 ? first : second).as(index % 3 ? rotated.key : key).get("/books"));
    expect(outcomes([...(await early), ...(await late)])).toEqual({ 200: 100, "429 quota_exceeded": 200 });
  });

  it("keeps to the wait that it announced after the window was widened", async () => {
    const keyward = startKeyward({ CACHE_LEASE_MS: "0" });
    advanceClock(0);
    const { id, key } = await keyward.createKey({ rateLimit: { limit: 2, windowSeconds: 3 } });
    await times(2, () => keyward.whoami(key));
    await keyward.succeed("patch", `/admin/api-keys/${id}`, { rateLimit: { limit: 2, windowSeconds: 3600 } });
    expect((await keyward.as(key).get("/books")).headers.get("retry-after")).toBe("3600");
    advanceClock(4000);
    await runDurableObjectAlarm(bindings.KEYWARD_LIMITER.getByName(`key:${id}`));
    expect((await keyward.as(key).get("/books")).headers.get("retry-after")).toBe("3596");
    advanceClock(3_596_000);
    expect(await keyward.whoami(key)).toBe("200");
  });

  it("spends no quota on a 403 or a 429, and renews a daily one at midnight UTC", async () => {
    const keyward = startKeyward();
    advanceClock(Date.UTC(2031, 0, 1, 23) - Date.now());
    const { key } = await keyward.createKey({
      quota: { limit: 2, period: "day" },
      rateLimit: { limit: 1, windowSeconds: 1 },
    });
    expect((await keyward.as(key).post("/books")).status).toBe(403);
    expect([await keyward.whoami(key), await keyward.whoami(key)]).toEqual(["200", "429 rate_limited"]);
    advanceClock(1000);
    expect(await keyward.whoami(key)).toBe("200");
    advanceClock(1000);
    const spent = await keyward.as(key).get("/books");
    expect([spent.outcome, spent.headers.get("retry-after")]).toEqual(["429 quota_exceeded", "3598"]);
    advanceClock(3_598_000);
    expect(await keyward.whoami(key)).toBe("200");
  });
});

describe("bans", () => {
  it("bans on the fifth wrong key, and then answers a right key as it does a wrong one", async () => {
    const keyward = startKeyward();
    advanceClock(0);
    expect(await guess(keyward, 4)).toEqual(Array(4).fill("401 invalid_key"));
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
    expect(await guess(keyward, 1)).toEqual(["401 invalid_key"]);
    const [right, wrong] = [await keyward.as(MASTER_KEY).get("/books"), await keyward.as("wrong").get("/books")];
    expect([right.outcome, right.headers.get("retry-after")]).toEqual(["403 ip_banned", "1800"]);
    expect(wrong.body).toEqual(right.body);
    expect([...wrong.headers.keys()]).toEqual([...right.headers.keys()]);
    await expect
      .poll(async () => (await keyward.succeed("get", "/admin/security/bans")).items)
      .toEqual([
        {
          ip: CLIENT_IP,
          bannedUntil: expect.any(String),
          failedAttempts: 5,
          source: "keyward",
          reason: expect.any(String),
        },
      ]);
  });

  it("lets only five of 50 racing guesses be answered", async () => {
    const isolates = [startKeyward(), startKeyward()];
    const replies = await times(50, (index) => isolates[index % 2].as(`wrong-${index}`).get("/books"));
    expect(outcomes(replies)).toEqual({ "401 invalid_key": 5, "403 ip_banned": 45 });
  });

  it("counts no missing key, lapsed key, 403 or foreign Authorization as a strike", async () => {
    const keyward = startKeyward();
    const [consumer, disabled] = [await keyward.createKey(), await keyward.createKey({ enabled: false })];
    const innocent = [
      [{}, "401 missing_key"],
      [{ key: disabled.key }, "401 disabled_key"],
      [{ key: consumer.key }, "403 forbidden"],
      [{ headers: { authorization: "Bearer the-upstreams-token" } }, "401 missing_key"],
      [{ headers: { authorization: "Basic dXNlcjpwYXNz" } }, "401 missing_key"],
    ];
    for (const [options, outcome] of innocent) {
      expect(outcomes(await times(6, () => keyward.call("/admin/api-keys", options)))).toEqual({ [outcome]: 6 });
    }
    expect(await keyward.whoami(consumer.key)).toBe("200");
  });

  it("counts a wrong key of our shape in Authorization", async () => {
    const keyward = startKeyward();
    await times(5, () =>
      keyward.call("/books", { headers: { authorization: `Bearer kw_${"a".repeat(12)}_${"b".repeat(49)}` } }),
    );
    expect(await keyward.whoami(MASTER_KEY)).toBe("403 ip_banned");
  });

  it("ends a ban of 10 s after 10 s, and lets strikes lapse after one ban length", async () => {
    const keyward = startKeyward({ AUTH_BAN_DURATION_MINUTES: String(10 / 60) });
    advanceClock(0);
    await guess(keyward, 4);
    advanceClock(10_000);
    expect(await guess(keyward, 6)).toEqual([...Array(5).fill("401 invalid_key"), "403 ip_banned"]);
    advanceClock(9_999);
    expect(await keyward.whoami(MASTER_KEY)).toBe("403 ip_banned");
    advanceClock(1);
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
    expect((await keyward.succeed("get", "/admin/security/bans")).total).toBe(0);
  });

  it.each([{ BAN_EXEMPT: "203.0.113.0/24" }, { IP_BANNING_ENABLED: "false" }])(
    "lets a banned address back in under %j",
    async (settings) => {
      await guess(startKeyward(), 5);
      const keyward = startKeyward(settings);
      expect(await guess(keyward, 6)).toEqual(Array(6).fill("401 invalid_key"));
      expect(await keyward.whoami(MASTER_KEY)).toBe("200");
      expect((await keyward.admin.post("/admin/security/bans", { ip: CLIENT_IP })).outcome).toBe("409 conflict");
    },
  );

  it("bans other zones' Workers one zone at a time", async () => {
    const keyward = startKeyward();
    const from = async (zone, key) =>
      (await keyward.call("/books", { ip: "2a06:98c0:3600::103", key, headers: zone && { "cf-worker": zone } }))
        .outcome;
    await times(5, () => from("guesser.example", "wrong"));
    await times(6, () => from(undefined, "wrong"));
    expect([
      await from("guesser.example", MASTER_KEY),
      await from("other.example", MASTER_KEY),
      await from(undefined, MASTER_KEY),
    ]).toEqual(["403 ip_banned", "200", "200"]);
    await keyward.succeed("delete", "/admin/security/bans/worker:guesser.example");
    expect(await from("guesser.example", MASTER_KEY)).toBe("200");
  });

  it("adds and lifts a ban by hand, each audited, and lifting clears the strikes", async () => {
    const keyward = startKeyward();
    const ip = "2001:db8::1";
    await guess(keyward, 4, ip);
    const ban = await keyward.succeed("post", "/admin/security/bans", { ip, minutes: 5, reason: "Scraping" });
    expect(ban).toMatchObject({ ip: "2001:db8::/64", failedAttempts: 4, source: "manual", reason: "Scraping" });
    expect(await keyward.whoami(MASTER_KEY, "2001:db8::2")).toBe("403 ip_banned");
    await keyward.succeed("delete", `/admin/security/bans/${ban.ip}`);
    await guess(keyward, 4, ip);
    expect(await keyward.whoami(MASTER_KEY, ip)).toBe("200");
    await expect
      .poll(async () => (await keyward.succeed("get", "/admin/audit?action=ban")).items)
      .toMatchObject([
        { action: "ban.lift", actor: "bootstrap", ip: ADMIN_IP, target: ban.ip },
        { action: "ban.create", actor: "bootstrap", ip: ADMIN_IP, target: ban.ip },
      ]);
    expect((await keyward.succeed("get", "/admin/security/bans")).items).toEqual([]);
  });

  it("refuses to ban the caller's own address unless forced", async () => {
    const { admin } = startKeyward();
    expect((await admin.post("/admin/security/bans", { ip: ADMIN_IP })).outcome).toBe("409 conflict");
    expect((await admin.post("/admin/security/bans?force=true", { ip: ADMIN_IP })).status).toBe(201);
    expect((await admin.get("/admin/security/bans")).outcome).toBe("403 ip_banned");
  });

  it("deletes an address's object once its window, strikes and ban have lapsed", async () => {
    const keyward = startKeyward();
    await guess(keyward, 5);
    await sleep(100);
    const object = bindings.KEYWARD_LIMITER.getByName(`address:${CLIENT_IP}`);
    const stored = () => runInDurableObject(object, (_, { storage }) => [...storage.kv.list()].map(([name]) => name));
    advanceClock(2 * MINUTE);
    await runDurableObjectAlarm(object);
    expect(await stored()).toEqual(["conduct"]);
    advanceClock(30 * MINUTE);
    expect(await runDurableObjectAlarm(object)).toBe(true);
    expect(await stored()).toEqual([]);
  });
});
