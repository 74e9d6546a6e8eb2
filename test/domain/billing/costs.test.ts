import { Hono } from "hono";
import { describe, expect, it } from "vitest";
import { keyward as guard, requireRole } from "../../../src/http/middleware/index.ts";
import { CLIENT_IP, clientOver, outcomes, requestInit, times } from "../../support/client.ts";
import { customerOn, MONTHLY, PER_MINUTE } from "../../support/customers.ts";
import { advanceClock, ORIGIN, startKeyward } from "../../support/worker/keyward.ts";
import {
  abortAllDurableObjects,
  bindings,
  runDurableObjectAlarm,
  runInDurableObject,
} from "../../support/worker/runtime.ts";
import { never } from "../../support/worker/storage-tap.ts";

const costing = (cost, status = 200) => new Response("done", { status, headers: { "x-keyward-cost": cost } });

async function selling(rules, { plan = { quota: MONTHLY(100) }, key = {}, settings = {} } = {}) {
  const keyward = startKeyward(settings);
  const acme = await customerOn(keyward, plan, key);
  await keyward.setPolicy(rules);
  return { keyward, acme, upstream: keyward.upstream, client: keyward.as(acme.key) };
}

describe("a rule's cost", () => {
  it("is charged to quotas while rate limits count requests, and 0 passes a spent quota", async () => {
    const { acme, client } = await selling(
      [
        { path: "/free", cost: 0 },
        { path: "/*", cost: 50 },
      ],
      {
        plan: { rateLimit: PER_MINUTE(3), quota: MONTHLY(100) },
        key: { rateLimit: PER_MINUTE(3), quota: MONTHLY(100) },
      },
    );
    const results = [];
    for (const path of ["/a", "/a", "/a", "/free", "/free"]) results.push((await client.get(path)).outcome);
    expect(results).toEqual(["200", "200", "429 quota_exceeded", "200", "429 rate_limited"]);
    expect(await acme.bill()).toEqual([3, 100]);
  });

  it.each([{ cost: -1 }, { cost: 0.5 }, { meter: "tokens" }, { plans: [] }, { public: true, cost: 2 }])(
    "%j is refused in a policy",
    async (fields) => {
      expect((await startKeyward().admin.put("/admin/policy", { rules: [{ path: "/*", ...fields }] })).status).toBe(
        400,
      );
    },
  );

  it("cannot be dodged by a path that servers read in two ways", async () => {
    const { client } = await selling([
      { path: "/cheap/*", cost: 0 },
      { path: "/*", cost: 50 },
    ]);
    expect((await client.get("/cheap/..%2Fdear")).outcome).toBe("400 invalid_request");
  });
});

describe('meter: "header"', () => {
  const METERED = [{ path: "/*", cost: 10, meter: "header" }];

  it.each([
    ["3", 3],
    ["0", 0],
    ["250", 250],
    ...["", "-1", "2.5", "1e2", "3, 4", "9".repeat(20)].map((unreadable) => [unreadable, 10]),
  ])("charges a reply's cost of %j as %i, and keeps it from the client", async (text, units) => {
    const { acme, client, upstream } = await selling(METERED, { key: { quota: MONTHLY(90) } });
    upstream.answer = () => costing(text);
    const { headers } = await client.get("/render");
    expect(headers.has("x-keyward-cost")).toBe(false);
    expect(headers.get("ratelimit")).toContain(`"plan_quota";r=${Math.max(0, 100 - units)};`);
    expect([await acme.bill(), (await acme.me()).quota.used]).toEqual([[1, units], units]);
  });

  it("never overspends while real costs are within their holds, and leaves credits alone while quota is left", async () => {
    const { acme, client, upstream } = await selling(METERED);
    await acme.buy(20);
    const { promise: released, resolve } = Promise.withResolvers();
    upstream.answer = () => released.then(() => costing("4"));
    let refused = 0;
    const replies = times(50, () => client.get("/render").finally(() => ++refused === 38 && resolve()));
    expect(outcomes(await replies)).toEqual({ 200: 12, "429 quota_exceeded": 38 });
    expect(await acme.me()).toMatchObject({ quota: { used: 48 }, credits: 20 });
  });

  it.each([
    ["is settled after the reply if the object was down", 0, 4],
    ["is not tried again once the object may have forgotten an earlier try", 11_000, 10],
  ])("%s", async (_, slownessMs, units) => {
    const { keyward, acme, client, upstream } = await selling(METERED, { settings: { CACHE_LEASE_MS: "0" } });
    const background = [];
    keyward.context.waitUntil = (work) => background.push(work);
    upstream.answer = () => costing("4");
    keyward.storage.intercept = (call, proceed) =>
      call.operation === "settle" ? Promise.reject(new Error("down")) : proceed();
    expect((await client.get("/render")).status).toBe(200);
    advanceClock(slownessMs);
    keyward.storage.mend();
    await Promise.all(background);
    expect(await acme.bill()).toEqual([1, units]);
  });

  it("leaves a prepaid customer owing a cost above its hold", async () => {
    const { acme, client, upstream } = await selling(METERED, { plan: { quota: MONTHLY(0) } });
    await acme.buy(15);
    upstream.answer = () => costing("40");
    expect([(await client.get("/a")).status, (await client.get("/a")).status]).toEqual([200, 429]);
    expect(await acme.buy(100)).toEqual({ credits: 75 });
  });

  it("holds at least one unit, so that a spent quota stops it", async () => {
    const { client } = await selling([{ path: "/*", cost: 0, meter: "header" }], { plan: { quota: MONTHLY(0) } });
    expect((await client.get("/a")).outcome).toBe("429 quota_exceeded");
  });
});

describe.each([
  ["an organization's quota", true],
  ["a key's own quota, with no plan", false],
])("%s", (_, onPlan) => {
  const RULE = { path: "/*", cost: 7, pathFields: ["file"], timeoutSeconds: 0.1 };
  it.each([
    ["is not charged for a 500", () => costing("9", 500), "/a", 500, 0],
    ["is not charged for Cloudflare's 521", () => new Response(null, { status: 521 }), "/a", 502, 0],
    ["is not charged for an unreachable upstream", () => Promise.reject(new Error("down")), "/a", 502, 0],
    ["is not charged for a file path that Keyward refuses", never, "/a?file=../x", 400, 0],
    ["is not charged for a bad call to Keyward itself", never, "/keyward/later", 404, 0],
    ["is charged for a 404", () => new Response(null, { status: 404 }), "/a", 404, 7],
    ["is charged for a timeout", never, "/a", 502, 7],
    ["is charged for Cloudflare's 524", () => new Response(null, { status: 524 }), "/a", 502, 7],
  ])("%s", async (_, answer, path, status, units) => {
    const { acme, client, upstream } = await selling([RULE], onPlan ? {} : { key: { quota: MONTHLY(100) } });
    if (!onPlan) await acme.edit({ planId: null });
    upstream.answer = answer;
    expect([(await client.get(path)).status, (await acme.me()).quota.used]).toEqual([status, units]);
    if (onPlan) expect(await acme.bill()).toEqual([Math.sign(units), units]);
  });
});

describe("a hold through verify", () => {
  async function holding(options) {
    const sale = await selling([{ path: "/*", cost: 20, meter: "header" }], options);
    const server = sale.keyward.as((await sale.keyward.createKey({ scopes: ["Keys.Verify"] })).key);
    const verify = async (fields) => (await server.post("/keyward/verify", { key: sale.acme.key, ...fields })).body;
    return { ...sale, verify, settle: (holdId, cost) => server.post("/keyward/settle", { holdId, cost }) };
  }

  it("is settled once, in a race and after a crash, for the organization and the key", async () => {
    const { acme, verify, settle } = await holding({ key: { rateLimit: PER_MINUTE(5), quota: MONTHLY(90) } });
    const { holdId, quota } = await verify({ cost: 30, hold: true });
    expect(quota).toMatchObject({ limit: 90, used: 30 });
    expect(outcomes(await times(5, () => settle(holdId, 12)))).toEqual({ 200: 5 });
    await abortAllDurableObjects();
    expect([(await settle(holdId, 12)).body, (await settle(holdId, 0)).outcome]).toEqual([
      { cost: 12 },
      "409 conflict",
    ]);
    expect([await acme.bill(), (await acme.me()).quota.used]).toEqual([[1, 12], 12]);
  });

  it("takes the rule's cost, and is given only when asked for and granted", async () => {
    const { acme, verify } = await holding();
    expect(await verify({ path: "/a" })).not.toHaveProperty("holdId");
    expect(await verify({ path: "/a", hold: true })).toHaveProperty("holdId");
    const refused = await verify({ cost: 61, hold: true });
    expect([refused.code, refused.holdId, await acme.bill()]).toEqual(["quota_exceeded", undefined, [2, 40]]);
  });

  it("cannot be forged, settled after a day, or settled without Keys.Verify", async () => {
    const { acme, client, verify, settle } = await holding({ settings: { CACHE_LEASE_MS: "0" } });
    const { holdId } = await verify({ cost: 30, hold: true });
    const payload = (text) => JSON.parse(atob(text.slice(37).replaceAll("-", "+").replaceAll("_", "/")));
    const forged = holdId.slice(0, 37) + btoa(JSON.stringify({ ...payload(holdId), units: 900 })).replaceAll("=", "");
    expect([(await settle(forged, 0)).status, (await settle("hold_1", 0)).status]).toEqual([404, 404]);
    expect((await client.post("/keyward/settle", { holdId, cost: 0 })).outcome).toBe("403 forbidden");
    expect(await acme.bill()).toEqual([1, 30]);
    advanceClock(86_400_001);
    expect((await settle(holdId, 0)).body.detail).toMatch(/more than a day old/);
  });

  it("is settled once for a key with no quota too", async () => {
    const { keyward, verify, settle } = await holding();
    const { id, key } = await keyward.createKey();
    const { holdId } = await verify({ key, hold: true });
    expect([(await settle(holdId, 5)).status, (await settle(holdId, 6)).status]).toEqual([200, 409]);
    advanceClock(3 * 86_400_000);
    const object = bindings.KEYWARD_LIMITER.getByName(`key:${id}`);
    await runDurableObjectAlarm(object);
    expect(await runInDurableObject(object, (_, { storage }) => [...storage.kv.list()]), "and then deleted").toEqual(
      [],
    );
  });
});

it("forward-auth charges a metered rule's hold", async () => {
  const { keyward, acme } = await selling([{ path: "/*", cost: 20, meter: "llm" }]);
  const { key } = await keyward.createKey({ scopes: ["Keys.Verify"] });
  const headers = {
    "x-keyward-proxy-key": key,
    "x-forwarded-method": "GET",
    "x-forwarded-uri": "/a",
    "x-keyward-client-ip": CLIENT_IP,
  };
  const reply = await keyward.call("/keyward/forward-auth", { key: acme.key, headers });
  expect([reply.headers.get("ratelimit"), await acme.bill()]).toEqual([
    expect.stringContaining('"plan_quota";r=80'),
    [1, 20],
  ]);
});

describe("the middleware", () => {
  const wrapped = (middleware) => (c, next) => middleware(c, next);
  const app = new Hono()
    .use(guard())
    .get("/plan", (c) => c.text(c.get("principal").planId))
    .get("/dear", guard({ cost: 30 }), (c) => c.text("ok"))
    .get("/late", wrapped(guard({ cost: 30 })), (c) => c.text("ok"))
    .get("/too-dear", wrapped(guard({ cost: 101 })), (c) => c.text("ok"))
    .get("/header", guard({ cost: 30, meter: "header" }), () => costing("4"))
    .get("/llm", guard({ cost: 30, meter: "llm" }), (c) => c.json({ usage: { total_tokens: 9 } }))
    .get("/refused", wrapped(requireRole("Administrator")), (c) => c.text("ok"))
    .get("/forbidden", (c) => c.text("not yours", 403))
    .get("/broken", guard({ cost: 30 }), () => Promise.reject(new Error("bug")))
    .onError((_, c) => c.text("broken", 500));

  it.each([
    ["/plan", 200, [1, 1]],
    ["/dear", 200, [1, 30]],
    ["/late", 200, [1, 30]],
    ["/too-dear", 429, [0, 0]],
    ["/header", 200, [1, 4]],
    ["/llm", 200, [1, 9]],
    ["/refused", 403, [0, 0]],
    ["/forbidden", 403, [1, 1]],
    ["/broken", 500, [0, 0]],
  ])("answers %s with %i and bills %j", async (path, status, bill) => {
    const { keyward, acme } = await selling([]);
    const { call } = clientOver((to, options) =>
      app.fetch(new Request(ORIGIN + to, requestInit(options)), keyward.env, keyward.context),
    );
    const reply = await call(path, { key: acme.key });
    expect([reply.status, reply.headers.has("x-keyward-cost"), await acme.bill()]).toEqual([status, false, bill]);
    if (path === "/plan") expect(reply.text).toBe("pro");
  });

  it("refuses a bad cost or meter when it is made", () => {
    expect(() => guard({ cost: 1.5 })).toThrow(/whole number/);
    expect(() => guard({ meter: "tokens" })).toThrow(/header or llm/);
  });
});
