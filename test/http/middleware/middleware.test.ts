import { Hono } from "hono";
import { bearerAuth } from "hono/bearer-auth";
import { every, except, some } from "hono/combine";
import { cors } from "hono/cors";
import { describe, expect, it } from "vitest";
import { keyward, requireRole, requireScopes, throwing } from "../../../src/http/middleware/index.ts";
import { clientOver, outcomes, requestInit, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { ORIGIN, startKeyward } from "../../support/worker/keyward.ts";

const ok = (c) => c.json(c.get("principal"));

function mounted(mount, settings) {
  const worker = startKeyward(settings);
  const app = new Hono();
  mount(app);
  return { worker, ...clientOver((path, options) => app.request(ORIGIN + path, requestInit(options), worker.env)) };
}

it("gives the handler a principal of its own, and the reply our headers", async () => {
  const { worker, as } = mounted((app) =>
    app.use(keyward()).get("/", (c) => {
      c.get("principal").scopes.push("added");
      return ok(c);
    }),
  );
  const { id, key } = await worker.createKey({ scopes: ["a"], meta: { plan: "pro" } });
  await as(key).get("/");
  const { body, headers } = await as(key).get("/");
  expect(body).toEqual({
    keyId: id,
    role: "Consumer",
    scopes: ["a", "added"],
    ownerId: "owner",
    organizationId: null,
    planId: null,
    meta: { plan: "pro" },
  });
  expect([headers.get("x-ratelimit-remaining"), headers.get("x-content-type-options")]).toEqual(["998", "nosniff"]);
});

it("checks roles and scopes before it spends a quota, and only those of the route that answers", async () => {
  const { worker, as } = mounted((app) => {
    app.use(keyward());
    app.get("/users/me", ok);
    app.get("/users/:id", requireRole("Curator"), requireScopes("a", "b"), ok);
  });
  const { key } = await worker.createKey({ scopes: ["a"], quota: { limit: 1, period: "total" } });
  expect((await as(key).get("/users/7")).body.detail).toBe("This needs the Curator role and the scope b.");
  expect([(await as(key).get("/users/me")).outcome, (await as(key).get("/users/me")).outcome]).toEqual([
    "200",
    "429 quota_exceeded",
  ]);
  expect((await as(MASTER_KEY).get("/users/7")).status).toBe(200);
});

it("still refuses from inside other middleware, and without keyward()", async () => {
  const { worker, as } = mounted((app) => {
    app.get("/forgotten", requireRole("Consumer"), ok);
    app.get("/wrapped", every(keyward(), requireRole("Curator")), ok);
  });
  expect((await as((await worker.createKey()).key).get("/wrapped")).outcome).toBe("403 forbidden");
  expect((await as(MASTER_KEY).get("/forgotten")).outcome).toBe("503 misconfigured");
  expect(() => requireRole("Admin")).toThrow(/one of/);
  expect(() => requireScopes([])).toThrow(/at least one/);
});

it("counts a request once however often it is mounted, and shares bans with the Worker", async () => {
  const { worker, as } = mounted((app) => app.use(keyward(), keyward()).get("/", ok), { RATE_LIMIT_MAX_REQUESTS: "8" });
  expect(outcomes(await times(3, () => as(MASTER_KEY).get("/")))).toEqual({ 200: 3 });
  await times(5, () => as("wrong").get("/"));
  expect(await worker.whoami(MASTER_KEY)).toBe("403 ip_banned");
});

it("takes a query token only when asked to, and serves nothing when misconfigured", async () => {
  const mount = (app) =>
    app.get("/live", keyward({ stream: true, rateLimit: "streaming" }), ok).get("/plain", keyward(), ok);
  const { call } = mounted(mount);
  expect((await call(`/live?access_token=${MASTER_KEY}`)).headers.get("ratelimit-policy")).toContain("streaming");
  expect((await call(`/plain?access_token=${MASTER_KEY}`)).status).toBe(401);
  expect((await mounted(mount, { ENCRYPTION_SALT: "" }).call("/plain", { key: MASTER_KEY })).outcome).toBe(
    "503 misconfigured",
  );
});

it("takes the key from a route's keyQuery, and from Basic on any route", async () => {
  const { call } = mounted((app) =>
    app
      .use(keyward())
      .get("/feed", keyward({ keyQuery: "token" }), ok)
      .get("/plain", ok),
  );
  const status = async (path, headers) => (await call(path, { headers })).status;
  expect([await status(`/feed?token=${MASTER_KEY}`), await status(`/plain?token=${MASTER_KEY}`)]).toEqual([200, 401]);
  expect(await status("/plain", { authorization: `Basic ${btoa(`${MASTER_KEY}:`)}` })).toBe(200);
});

describe("a route's own options, after app.use(keyward())", () => {
  const LIMITS = { RATE_LIMIT_KEY_GENERATION: "5", RATE_LIMIT_MAX_REQUESTS: "30" };
  const tight = () => keyward({ rateLimit: "key_generation" });

  it.each([
    ["on the route", (app) => app.get("/make", tight(), ok), "29"],
    ["in a sub-app with onError", (app) => app.route("/", new Hono().onError(ok).get("/make", tight(), ok)), "29"],
    // Hidden from the look-ahead, it is charged as well as the general limit.
    ["inside every()", (app) => app.get("/make", every(tight()), ok), "9"],
  ])("apply %s", async (_, mount, generalLeft) => {
    const { as } = mounted((app) => mount(app.use(keyward()).get("/other", ok)), LIMITS);
    expect(outcomes(await times(20, () => as(MASTER_KEY).get("/make")))).toEqual({ 200: 5, "429 rate_limited": 15 });
    expect((await as(MASTER_KEY).get("/other")).headers.get("x-ratelimit-remaining")).toBe(generalLeft);
  });

  it("take a query token on that route alone", async () => {
    const { call } = mounted((app) =>
      app
        .use(keyward())
        .get("/live", keyward({ stream: true }), ok)
        .get("/plain", ok),
    );
    const status = async (path) => (await call(`${path}?access_token=${MASTER_KEY}`)).status;
    expect([await status("/live"), await status("/plain")]).toEqual([200, 401]);
  });
});

describe.each([
  ["bearerAuth()", () => bearerAuth({ token: MASTER_KEY })],
  ["keyward()", () => keyward()],
  ["throwing(keyward())", () => throwing(keyward())],
])("%s", (_, guard) => {
  const bearing = (token, more) => ({ headers: { authorization: `Bearer ${token}`, ...more } });
  const statuses = ({ call }, path = "/") =>
    Promise.all([MASTER_KEY, "wrong"].map(async (token) => (await call(path, bearing(token))).status));
  const plain = (c) => c.text("ok");

  it("keeps the headers of cors() on a refusal and on a reply", async () => {
    const { call } = mounted((app) => app.use(cors({ origin: "https://app.example.com" }), guard()).get("/", plain));
    for (const token of [MASTER_KEY, "wrong"]) {
      const { headers } = await call("/", bearing(token, { origin: "https://app.example.com" }));
      expect([headers.get("access-control-allow-origin"), headers.get("vary")]).toEqual([
        "https://app.example.com",
        "Origin",
      ]);
    }
  });

  it("leaves a handler that forgets to return to Hono", async () => {
    expect(await statuses(mounted((app) => app.use(guard()).get("/", () => {})))).toEqual([500, 401]);
  });

  it("refuses from inside a wrapper that returns nothing, and inside except()", async () => {
    const wrapped = async (c, next) => void (await guard()(c, next));
    expect(await statuses(mounted((app) => app.use(wrapped).get("/", plain)))).toEqual([200, 401]);
    const app = mounted((app) => app.use(except("/open", guard())).get("/*", plain));
    expect([await statuses(app), await statuses(app, "/open")]).toEqual([
      [200, 401],
      [200, 200],
    ]);
  });

  it("lets later middleware's errors reach onError, from inside every() too", async () => {
    const broken = () => Promise.reject(new Error("theirs"));
    const { call } = mounted((app) =>
      app.onError((error, c) => c.text(error.message, 418)).get("/", every(guard(), broken), plain),
    );
    expect(await call("/", bearing(MASTER_KEY))).toMatchObject({ status: 418, text: "theirs" });
  });

  it("leaves an unknown path to notFound", async () => {
    expect(
      await statuses(
        mounted((app) => app.use(guard())),
        "/nowhere",
      ),
    ).toEqual([404, 401]);
  });
});

describe("refusals", () => {
  it("never reach an app's onError unless throwing() asks for it", async () => {
    const { as, worker } = mounted((app) =>
      app
        .onError((error, c) => c.text(`caught ${error.status}`, 500))
        .get("/role", keyward(), requireRole("Curator"), ok)
        .get("/thrown", keyward(), throwing(requireRole("Curator")), ok)
        .get("/hidden", keyward(), every(throwing(requireRole("Curator"))), ok),
    );
    const { key } = await worker.createKey();
    expect([(await as("wrong").get("/role")).outcome, (await as(key).get("/role")).outcome]).toEqual([
      "401 invalid_key",
      "403 forbidden",
    ]);
    for (const path of ["/thrown", "/hidden"]) expect((await as(key).get(path)).text).toBe("caught 403");
    expect(() => throwing(bearerAuth({ token: "a" }))).toThrow(/takes keyward/);
  });

  it("come out of a wrapper that drops them, and give way to one that replaces them", async () => {
    const administrator = requireRole("Administrator");
    const dropping = async (c, next) => void (await administrator(c, next));
    const replacing = async (c, next) => ((await administrator(c, next)) ? c.text("Ask us", 402) : undefined);
    const { as, worker } = mounted((app) => {
      app.use(keyward()).get("/dropped", dropping, ok).get("/replaced", replacing, ok);
      app.route("/sub", new Hono().onError(ok).get("/dropped", dropping, ok));
    });
    const consumer = as((await worker.createKey()).key);
    for (const path of ["/dropped", "/sub/dropped"]) {
      expect([(await consumer.get(path)).outcome, (await as(MASTER_KEY).get(path)).outcome]).toEqual([
        "403 forbidden",
        "200",
      ]);
    }
    expect(await consumer.get("/replaced")).toMatchObject({ status: 402, text: "Ask us" });
  });

  it("make some() try the next role, scope or scheme when thrown", async () => {
    const { as, call, worker } = mounted((app) => {
      app.get("/either", keyward(), some(throwing(requireRole("Administrator")), requireScopes("a")), ok);
      app.get("/schemes", some(throwing(keyward()), bearerAuth({ token: "theirs" })), (c) => c.text("ok"));
    });
    const keys = await Promise.all(
      [{ role: "Administrator", scopes: ["b"] }, { scopes: ["a"] }, {}].map(worker.createKey),
    );
    const replies = await Promise.all(keys.map(({ key }) => as(key).get("/either")));
    expect(replies.map(({ outcome }) => outcome)).toEqual(["200", "200", "403 forbidden"]);
    const bearer = async (token) => (await call("/schemes", { headers: { authorization: `Bearer ${token}` } })).status;
    expect([await bearer(keys[2].key), await bearer("theirs"), await bearer("wrong")]).toEqual([200, 200, 401]);
  });
});

it.each([
  ["a sub-app with onError", () => new Hono().onError((_, c) => c.text("failed", 500)), ok],
  ["a handler that declares next", () => new Hono(), (c, _next) => ok(c)],
])("does not hold /me to a later route's role in %s", async (_, subApp, handler) => {
  const { as, worker } = mounted((app) =>
    app.use(keyward()).route("/users", subApp().get("/me", handler).get("/:id", requireRole("Administrator"), ok)),
  );
  const consumer = as((await worker.createKey({ quota: { limit: 1, period: "total" } })).key);
  expect([(await consumer.get("/users/7")).outcome, (await consumer.get("/users/me")).outcome]).toEqual([
    "403 forbidden",
    "200",
  ]);
});
