import { Hono } from "hono";
import { every } from "hono/combine";
import { expect, it } from "vitest";
import { keyward, requireRole, requireScopes } from "../../src/middleware/index.ts";
import { MASTER_KEY } from "../secrets.ts";
import { clientOver, outcomes, requestInit, times } from "../support.ts";
import { ORIGIN, startKeyward } from "./support/keyward.ts";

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
