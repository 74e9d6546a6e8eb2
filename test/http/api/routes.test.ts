import { describe, expect, it } from "vitest";
import { app } from "../../../src/app.ts";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { declaredAccess } from "../../../src/http/pipeline/authorize.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

const name = ({ method, path }) => `${method} ${path}`;
const routes = [...new Set(app.routes.map(name))].map((route) => app.routes.find((first) => name(first) === route));
const concrete = (path) => path.replace(/:\w+/g, "x");
const isPage = ({ path }) => /^\/keyward\/(console|portal(?!\/sessions))/.test(path);

/** Written from the contract, not read from the routes. */
function scopeFor({ method, path }) {
  const subjects = [
    [/^\/profiles/, "Users"],
    [/^\/admin\/roles/, "Roles"],
    [/^\/admin\/organizations/, "Organizations"],
    [/^\/admin\/(ip-rules|security|audit|events)/, "Security"],
    [/^\/(admin\/(policy|provider-configs)|keyward\/secrets)/, "Settings"],
  ];
  const subject = subjects.find(([pattern]) => pattern.test(path))?.[1];
  if (subject) return `Admin.${subject}.${method === "GET" ? "View" : "Edit"}`;
  if (!path.includes("/api-keys")) return undefined;
  if (method === "GET") return "Admin.ApiKeys.View";
  if (method === "DELETE" || path.endsWith("/revoke")) return "Admin.ApiKeys.Revoke";
  return method === "PATCH" || path.endsWith("/rotate") ? "Admin.ApiKeys.Edit" : "Admin.ApiKeys.Create";
}

describe("every route of ours", () => {
  it("states its access rule in its first handler", () => {
    expect(routes.length).toBeGreaterThan(50);
    expect(routes.filter(({ handler }) => !declaredAccess.has(handler)).map(name)).toEqual([]);
    expect(routes.filter(({ handler }) => declaredAccess.get(handler) === "outside the decision").map(name)).toEqual([
      "GET /health",
      "GET /system/status",
      "GET /openapi.json",
      "GET /swagger",
      "GET /swagger/index.html",
    ]);
  });

  it("refuses a caller with no key, before it looks at the input", async () => {
    const keyward = startKeyward();
    for (const route of routes.filter((given) => !isPage(given) && !/^\/(health|system)/.test(given.path))) {
      const { outcome } = await keyward.call(concrete(route.path), { method: route.method.replace("ALL", "GET") });
      expect(outcome, name(route)).toBe("401 missing_key");
    }
  });

  it("needs the Administrator role and exactly its scope, if it is an admin route", async () => {
    const keyward = startKeyward();
    const curator = await keyward.createKey({ role: "Curator", scopes: [...BUILT_IN_SCOPES] });
    const holders = {};
    for (const scope of BUILT_IN_SCOPES) {
      holders[scope] = {
        only: await keyward.createKey({ role: "Administrator", scopes: [scope] }),
        allBut: await keyward.createKey({
          role: "Administrator",
          scopes: BUILT_IN_SCOPES.filter((other) => other !== scope),
        }),
      };
    }
    const adminRoutes = routes.filter(({ path }) => /^\/(admin|profiles|api-keys|keyward\/secrets)/.test(path));
    expect(adminRoutes.length).toBeGreaterThan(40);
    for (const route of adminRoutes) {
      const scope = scopeFor(route);
      const call = ({ key }) => keyward.call(concrete(route.path), { method: route.method, key });
      expect((await call(curator)).body.detail, name(route)).toBe("This needs the Administrator role.");
      expect((await call(holders[scope].allBut)).body.detail, name(route)).toBe(`This needs the scope ${scope}.`);
      expect([200, 204, 400, 404], name(route)).toContain((await call(holders[scope].only)).status);
    }
    expect(keyward.upstream.requests).toEqual([]);
  });
});

describe("what is ours and what is the upstream's", () => {
  it.each(["PUT /admin/api-keys", "GET /Admin/API-Keys", "GET /keyward/later", "GET /keyward", "POST /health"])(
    "keeps %s from the upstream",
    async (route) => {
      const [method, path] = route.split(" ");
      expect((await startKeyward().admin[method.toLowerCase()](path)).outcome).toBe("404 not_found");
    },
  );

  it.each(["/admin/reports", "/profiles/7/avatar", "/healthy", "/keywards", "/"])("forwards %s", async (path) => {
    expect((await startKeyward().admin.get(path)).body).toEqual({ from: "upstream" });
  });

  it("takes a trailing slash on our routes", async () => {
    expect((await startKeyward().admin.get("/admin/api-keys/")).body.total).toBe(0);
  });

  it("answers 404 with no upstream, but only once authenticated", async () => {
    const keyward = startKeyward({ UPSTREAM: undefined });
    expect((await keyward.call("/books")).status).toBe(401);
    expect((await keyward.as((await keyward.createKey()).key).post("/books")).outcome).toBe("404 not_found");
  });

  it("keeps our routes to ADMIN_HOSTNAME, and the upstream off it", async () => {
    const { key } = await startKeyward().createKey({ role: "Administrator" });
    const keyward = startKeyward({ ADMIN_HOSTNAME: "Admin.example.com" });
    const origin = "https://admin.example.com";
    expect((await keyward.call("/admin/api-keys", { origin, key })).body.total).toBe(1);
    expect((await keyward.call("/books", { origin, key })).status).toBe(404);
    for (const path of ["/admin/api-keys", "/health", "/keyward/whoami"]) {
      expect((await keyward.call(path, { key })).body).toEqual({ from: "upstream" });
    }
    expect((await keyward.call("/health")).status).toBe(401);
  });
});
