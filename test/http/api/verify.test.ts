import { describe, expect, it } from "vitest";
import { ADMIN_IP, CLIENT_IP, outcomes, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

const SERVER_IP = "192.0.2.80";

const RULES = [
  { path: "/docs/*", public: true },
  { path: "/orders", methods: ["PUT"], role: "Curator" },
  { path: "/weather", inject: { Authorization: "weather/token" } },
  { path: "/folders", pathFields: ["dir"] },
  { path: "/live", stream: true },
  { path: "/orders" },
];

async function withServer(settings) {
  const keyward = startKeyward(settings);
  const serverKey = await keyward.createKey({ scopes: ["Keys.Verify"], rateLimit: { limit: 1, windowSeconds: 60 } });
  const server = keyward.as(serverKey.key, SERVER_IP);
  const verify = async (body) => (await server.post("/keyward/verify", { ip: CLIENT_IP, ...body })).body;
  const codes = async (count, body) =>
    outcomes(await times(count, async (index) => ({ outcome: (await verify(body(index))).code })));
  return { ...keyward, serverKey, server, verify, codes };
}

describe("verify", () => {
  it("describes a good key, and says why another is refused", async () => {
    const { verify, createKey } = await withServer();
    const { id, key } = await createKey({ scopes: ["a"], meta: { plan: "pro" } });
    expect(await verify({ key, role: "consumer", scopes: ["a"] })).toEqual({
      ...{ valid: true, code: "ok", keyId: id, role: "Consumer", scopes: ["a"], ownerId: "owner" },
      requestId: expect.any(String),
      ...{ organizationId: null, meta: { plan: "pro" }, retryAfter: null, planId: null, quota: null, credits: null },
    });
    const refusals = [
      [{ key, role: "Curator" }, "forbidden"],
      [{ key, scopes: "a,b" }, "forbidden"],
      [{ key: "wrong" }, "invalid_key"],
      [{ key: "" }, "missing_key"],
    ];
    for (const [body, code] of refusals)
      expect(await verify(body)).toMatchObject({ valid: false, code, keyId: null, meta: null });
  });

  it("needs Keys.Verify, and sound input", async () => {
    const { server, as, createKey } = await withServer();
    const { key } = await createKey();
    for (const path of ["/keyward/verify", "/keyward/failures"])
      expect((await as(key).post(path, { key })).outcome).toBe("403 forbidden");
    for (const bad of [{ cost: 0 }, { cost: 1.5 }, { ip: "nonsense" }, { scope: "a" }]) {
      expect((await server.post("/keyward/verify", { key, ...bad })).body.errors[0].field).toBe(Object.keys(bad)[0]);
    }
  });

  it("limits and bans the end client, by address and not port, and never the server", async () => {
    const { codes, verify, whoami } = await withServer({ RATE_LIMIT_MAX_REQUESTS: "8" });
    expect(await codes(10, (index) => ({ key: MASTER_KEY, ip: `${CLIENT_IP}:${5000 + index}` }))).toEqual({
      ok: 8,
      rate_limited: 2,
    });
    expect(await codes(7, (index) => ({ key: "wrong", ip: index % 2 ? "[2001:db8::1]:443" : "2001:db8::2" }))).toEqual({
      invalid_key: 5,
      ip_banned: 2,
    });
    expect(await codes(7, () => ({ key: "wrong", ip: SERVER_IP }))).toEqual({ invalid_key: 5, ip_banned: 2 });
    expect(await verify({ key: MASTER_KEY, ip: SERVER_IP })).toMatchObject({
      code: "ip_banned",
      retryAfter: expect.any(Number),
    });
    expect((await verify({ key: MASTER_KEY, ip: "192.0.2.1" })).valid).toBe(true);
    expect(await whoami(MASTER_KEY)).toBe("429 rate_limited");
  });

  it("still bans whoever guesses at a server's key", async () => {
    const { as, server } = await withServer();
    await times(5, () => as("wrong", SERVER_IP).post("/keyward/verify", {}));
    expect((await server.post("/keyward/verify", {})).outcome).toBe("403 ip_banned");
  });

  it("with no ip, refuses bound keys and throttles failed guesses", async () => {
    const { codes, verify, createKey } = await withServer({ RATE_LIMIT_MAX_REQUESTS: "8" });
    expect(await codes(10, () => ({ key: MASTER_KEY, ip: undefined }))).toEqual({ ok: 10 });
    const bound = await createKey({ allowedIps: [SERVER_IP] });
    expect((await verify({ key: bound.key, ip: undefined })).code).toBe("ip_blocked");
    expect(await codes(10, () => ({ key: "wrong", ip: undefined }))).toEqual({ invalid_key: 8, rate_limited: 2 });
    // Nobody can guess a key that Keyward generated, so only the others are hidden.
    const { key } = await createKey();
    expect(await codes(10, () => ({ key, ip: undefined }))).toEqual({ ok: 10 });
    expect(await codes(10, () => ({ key: MASTER_KEY, ip: undefined }))).toEqual({ rate_limited: 10 });
  });

  it("charges the cost to the key's quota, all or nothing", async () => {
    const { verify, createKey } = await withServer();
    const { key } = await createKey({ quota: { limit: 10, period: "total" } });
    const seen = [];
    for (const cost of [7, 4, 3, 1]) seen.push((await verify({ key, cost })).code);
    expect(seen).toEqual(["ok", "quota_exceeded", "ok", "quota_exceeded"]);
  });

  it("names no wait for a cost that no wait would admit", async () => {
    const { verify, createKey } = await withServer();
    for (const limits of [{ rateLimit: { limit: 5, windowSeconds: 60 } }, { quota: { limit: 5, period: "day" } }]) {
      expect(await verify({ key: (await createKey(limits)).key, cost: 6 })).toMatchObject({
        valid: false,
        retryAfter: null,
      });
    }
  });

  it("lets the policy decide a path, and refuses what it cannot enforce", async () => {
    const { verify, createKey, setPolicy } = await withServer();
    const { key } = await createKey();
    await setPolicy(RULES);
    const table = [
      [{ key: null, path: "/docs/a" }, "ok"],
      [{ key: null, path: "/docs/a", role: "Consumer" }, "missing_key"],
      [{ path: "/orders?page=2" }, "ok"],
      [{ path: "/orders", method: "put" }, "forbidden"],
      [{ path: "/elsewhere" }, "forbidden"],
      [{ path: "/weather" }, "forbidden"],
      [{ path: "/folders?dir=/home" }, "ok"],
      [{ path: "/folders?dir=/etc" }, "invalid_request"],
      [{ path: "/folders", method: "POST" }, "forbidden"],
      ...["/docs/../orders", "/docs/%2e%2e/orders", "/docs\\..\\orders", "docs"].map((path) => [
        { key: null, path },
        "invalid_request",
      ]),
    ];
    for (const [body, code] of table) expect((await verify({ key, ...body })).code, JSON.stringify(body)).toBe(code);
  });
});

describe("strikes from other services", () => {
  const report = (server, ip) => server.post("/keyward/failures", { ip, source: "login" });

  it("add to Keyward's own, and name their source", async () => {
    const { server, whoami, succeed, createKey } = await withServer();
    const { key } = await createKey();
    await times(3, () => report(server, CLIENT_IP));
    await whoami("wrong");
    expect((await server.get(`/keyward/bans/${CLIENT_IP}`)).body).toEqual({ banned: false, bannedUntil: null });
    const { body } = await report(server, CLIENT_IP);
    expect(body).toEqual({ banned: true, bannedUntil: expect.any(String) });
    expect((await server.get(`/keyward/bans/${CLIENT_IP}`)).body).toEqual(body);
    expect(await whoami(key)).toBe("403 ip_banned");
    await expect
      .poll(async () => (await succeed("get", "/admin/security/bans")).items)
      .toMatchObject([{ source: "login", failedAttempts: 5 }]);
  });

  it("never lock out the bootstrap key, which does not become free to guess", async () => {
    const { server, whoami, createKey } = await withServer();
    const { key } = await createKey({ role: "Administrator" });
    await times(5, () => report(server, ADMIN_IP));
    expect([await whoami(key, ADMIN_IP), await whoami(MASTER_KEY, ADMIN_IP)]).toEqual(["403 ip_banned", "200"]);
    for (let guess = 0; guess < 5; guess++) expect(await whoami("wrong", ADMIN_IP)).toBe("403 ip_banned");
    expect(await whoami(MASTER_KEY, ADMIN_IP)).toBe("403 ip_banned");
  });
});

describe("forward-auth", () => {
  async function withProxy(settings) {
    const keyward = await withServer(settings);
    const ask = (uri, headers, query = "", method = "GET") =>
      keyward.call(`/keyward/forward-auth${query}`, {
        method,
        ip: SERVER_IP,
        headers: {
          "x-keyward-proxy-key": keyward.serverKey.key,
          "x-forwarded-method": "GET",
          "x-forwarded-uri": uri,
          "x-keyward-client-ip": CLIENT_IP,
          ...headers,
        },
      });
    await keyward.setPolicy(RULES);
    return { ...keyward, ask };
  }
  const identity = ({ headers }) =>
    ["key-id", "role", "scopes", "owner", "organization"].map((name) => headers.get(`x-keyward-${name}`));

  it("answers with every identity header, empty where there is none", async () => {
    const { ask, createKey } = await withProxy();
    const { id, key } = await createKey();
    expect(identity(await ask("/orders", { "x-api-key": key }))).toEqual([id, "Consumer", "", "owner", ""]);
    expect(identity(await ask(`/live?access_token=${key}`))).toEqual([id, "Consumer", "", "owner", ""]);
    expect(identity(await ask("/docs"))).toEqual(["", "", "", "", ""]);
  });

  it("refuses without the proxy's key, the request's details or the client's right", async () => {
    const { ask, serverKey } = await withProxy({ CORS_ALLOWED_ORIGINS: "https://app.example.com" });
    const admin = { "x-api-key": MASTER_KEY };
    const preflight = { "x-forwarded-method": "OPTIONS", "access-control-request-method": "PUT" };
    expect((await ask("/docs", { "x-keyward-proxy-key": "", "x-api-key": serverKey.key })).outcome).toBe(
      "401 missing_key",
    );
    expect((await ask("", admin)).body.errors[0].field).toBe("X-Forwarded-Uri");
    expect((await ask("/orders")).outcome).toBe("401 missing_key");
    expect((await ask("/orders", { ...admin, "sec-websocket-key": "x" })).outcome).toBe("403 forbidden");
    expect((await ask("/orders", { ...preflight, origin: "https://app.example.com" })).outcome).toBe("200");
    expect((await ask("/orders", { ...preflight, origin: "https://other.example.net" })).outcome).toBe(
      "401 missing_key",
    );
    expect((await ask("/orders", { ...preflight, origin: "https://other.example.net" }, "", "OPTIONS")).outcome).toBe(
      "403 forbidden",
    );
  });

  it("reads X-Forwarded-For only when the proxy says to", async () => {
    const { ask } = await withProxy({ IP_FILTER_BLACKLIST: "192.0.2.1" });
    const status = async (hops, reported = "x-forwarded-for") =>
      (await ask("/docs", { "x-keyward-client-ip": reported, "x-forwarded-for": hops })).status;
    expect([await status("192.0.2.1"), await status(`${CLIENT_IP}, 192.0.2.1, ${SERVER_IP}`)]).toEqual([403, 403]);
    expect([await status(`192.0.2.1, ${CLIENT_IP}`), await status("192.0.2.1", ""), await status("")]).toEqual([
      200, 200, 400,
    ]);
  });

  it("folds a 429 into a 403 for nginx", async () => {
    const { ask } = await withProxy({ RATE_LIMIT_MAX_REQUESTS: "3" });
    await times(3, () => ask("/docs"));
    expect((await ask("/docs")).outcome).toBe("429 rate_limited");
    const { status, headers } = await ask("/docs", {}, "?nginx");
    expect([status, headers.get("x-keyward-status"), Number(headers.get("retry-after")) > 0]).toEqual([
      403,
      "429",
      true,
    ]);
  });
});
