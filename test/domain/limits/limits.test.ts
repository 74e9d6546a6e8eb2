import { describe, expect, it } from "vitest";
import { CLIENT_IP, outcomes, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, startKeyward } from "../../support/worker/keyward.ts";
import {
  abortAllDurableObjects,
  bindings,
  evictAllDurableObjects,
  runDurableObjectAlarm,
  runInDurableObject,
} from "../../support/worker/runtime.ts";

const DEFAULT_LIMITS = { RATE_LIMIT_MAX_REQUESTS: undefined, RATE_LIMIT_KEY_GENERATION: undefined };
const MINUTE = 60_000;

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
