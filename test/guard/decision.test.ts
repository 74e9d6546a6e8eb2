import { describe, expect, it, vi } from "vitest";
import { CLIENT_IP, outcomes, times } from "../support/client.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { startKeyward } from "../support/worker/keyward.ts";

const PLAIN = "http://api.example.com";

describe("open routes", () => {
  it("answers health and status with no key or a wrong one, and counts neither", async () => {
    const keyward = startKeyward({ RATE_LIMIT_MAX_REQUESTS: "1" });
    for (const path of ["/health", "/system/status"]) {
      expect(outcomes(await times(7, () => keyward.call(path, { key: "wrong" })))).toEqual({ 200: 7 });
    }
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
  });

  it.each(["/swagger", "/openapi.json"])("serves %s in development only", async (path) => {
    expect((await startKeyward({ ENVIRONMENT: "development" }).call(path)).status).toBe(200);
    const production = startKeyward();
    expect((await production.call(path)).outcome).toBe("401 missing_key");
    expect((await production.admin.get(path)).outcome).toBe("404 not_found");
  });
});

it("serves /swagger/index.html in development, and leaves it to the upstream in production", async () => {
  const page = await startKeyward({ ENVIRONMENT: "development" }).call("/swagger/index.html");
  expect([page.status, page.text]).toEqual([200, expect.stringContaining("SwaggerUIBundle")]);
  expect((await startKeyward().admin.get("/swagger/index.html")).body).toEqual({ from: "upstream" });
});

describe("step 1: HTTPS", () => {
  it("redirects a keyless read, and refuses anything else", async () => {
    const keyward = startKeyward();
    for (const method of ["GET", "HEAD"]) {
      const { status, headers } = await keyward.call("/books?page=2", { origin: PLAIN, method });
      expect([status, headers.get("location")]).toEqual([308, "https://api.example.com/books?page=2"]);
    }
    for (const options of [
      { key: MASTER_KEY },
      { method: "POST" },
      { headers: { authorization: `Bearer ${MASTER_KEY}` } },
    ]) {
      expect((await keyward.call("/books", { origin: PLAIN, ...options })).outcome).toBe("403 https_required");
    }
    expect(keyward.upstream.requests).toEqual([]);
  });
});

describe("the order of the steps", () => {
  it("lets the first refusal end the request", async () => {
    const limits = { RATE_LIMIT_MAX_REQUESTS: "2", MAX_FAILED_AUTH_ATTEMPTS: "2", CACHE_LEASE_MS: "0" };
    const keyward = startKeyward(limits);
    const { key } = await keyward.createKey({ allowedIps: ["192.0.2.1"], quota: { limit: 1, period: "total" } });
    const write = async (ip) => (await keyward.as(key, ip).post("/books")).outcome;

    expect(await write("192.0.2.2")).toBe("403 ip_blocked");
    expect(await keyward.whoami(key, "192.0.2.1")).toBe("200");
    expect(await write("192.0.2.1")).toBe("403 forbidden");
    expect(await keyward.whoami("wrong", "192.0.2.1")).toBe("429 rate_limited");
    await times(2, () => keyward.whoami("wrong"));
    expect(await keyward.whoami(key)).toBe("403 ip_banned");
    const filtered = startKeyward({ ...limits, IP_FILTER_BLACKLIST: CLIENT_IP });
    expect(await filtered.whoami(key)).toBe("403 ip_blocked");
    expect((await filtered.call("/books", { origin: PLAIN, key })).outcome).toBe("403 https_required");
  });
});

describe("step 4: CORS", () => {
  const APP = "https://app.example.com";
  const preflight = (origin, more) => ({ method: "OPTIONS", headers: { origin, ...more } });
  const asking = { "access-control-request-method": "PUT", "access-control-request-headers": "x-api-key" };

  it.each(["/books", "/admin/api-keys"])("answers a preflight to %s with no key, uncounted", async (path) => {
    const keyward = startKeyward({ CORS_ALLOWED_ORIGINS: `${APP}/`, RATE_LIMIT_MAX_REQUESTS: "1" });
    const replies = await times(7, (index) => keyward.call(path, preflight(APP, index === 0 ? asking : {})));
    expect(outcomes(replies)).toEqual({ 204: 7 });
    expect(Object.fromEntries(replies[0].headers)).toMatchObject({
      "access-control-allow-origin": APP,
      "access-control-allow-methods": "PUT",
      "access-control-allow-headers": "x-api-key",
      vary: "Origin",
    });
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
    expect(keyward.upstream.requests).toEqual([]);
  });

  it("lets only an allowed origin read replies, refusals included", async () => {
    const keyward = startKeyward({ CORS_ALLOWED_ORIGINS: APP });
    keyward.upstream.answer = () => new Response("", { headers: { "access-control-allow-origin": "*" } });
    const allowed = async (options) =>
      (await keyward.call("/books", options)).headers.get("access-control-allow-origin");
    expect(await allowed({ headers: { origin: APP } })).toBe(APP);
    expect(await allowed({ key: MASTER_KEY, headers: { origin: APP } })).toBe(APP);
    expect(await allowed({ key: MASTER_KEY, headers: { origin: `${APP}.example.net` } })).toBeNull();
    expect(await allowed(preflight("https://other.example.net", asking))).toBeNull();
  });

  it("refuses a banned address's preflight", async () => {
    const keyward = startKeyward({ CORS_ALLOWED_ORIGINS: APP });
    await times(5, () => keyward.whoami("wrong"));
    expect((await keyward.call("/books", preflight(APP, asking))).outcome).toBe("403 ip_banned");
  });
});

describe("step 6: credentials", () => {
  it("takes the first one found, with no fall-back", async () => {
    const keyward = startKeyward();
    const { id, key } = await keyward.createKey();
    const who = async (headers) => {
      const { body } = await keyward.call("/keyward/whoami", { headers });
      return body.keyId ?? body.code;
    };
    expect(await who({ authorization: `bearer ${key}` })).toBe(id);
    expect(await who({ "x-master-key": MASTER_KEY, authorization: `Bearer ${key}` })).toBe("bootstrap");
    expect(await who({ "x-api-key": key, "x-master-key": MASTER_KEY })).toBe(id);
    expect(await who({ "x-api-key": "wrong", "x-master-key": MASTER_KEY })).toBe("invalid_key");
    expect(await who({ "x-api-key": "", "x-master-key": MASTER_KEY })).toBe("bootstrap");
    expect((await keyward.call(`/keyward/whoami?access_token=${key}`)).outcome).toBe("401 missing_key");
  });

  it("reads the headers that the settings name", async () => {
    const keyward = startKeyward({ API_KEY_HEADER: "X-Token", API_KEY_ALT_HEADERS: "One, Two" });
    const status = async (name) => (await keyward.call("/books", { headers: { [name]: MASTER_KEY } })).status;
    expect([await status("x-token"), await status("two"), await status("x-api-key")]).toEqual([200, 200, 401]);
  });

  it("refuses in problem+json, with the common headers", async () => {
    const { body, headers } = await startKeyward().call("/books");
    expect(body).toEqual({
      error: { message: body.detail, type: "authentication_error", code: "missing_key" },
      type: expect.any(String),
      title: expect.any(String),
      status: 401,
      code: "missing_key",
      detail: expect.any(String),
    });
    expect(Object.fromEntries(headers)).toMatchObject({
      "content-type": "application/problem+json",
      "www-authenticate": 'Bearer realm="keyward"',
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
      "x-xss-protection": "1; mode=block",
      "strict-transport-security": "max-age=31536000",
      "x-request-id": expect.stringMatching(/^[0-9a-f-]{36}$/),
    });
  });

  it("leaves out the security headers that are switched off", async () => {
    const { headers } = await startKeyward({
      SECURITY_HEADERS_X_XSS_PROTECTION_ENABLED: "false",
      SECURITY_HEADERS_HSTS_MAX_AGE: "60",
    }).call("/health");
    expect([headers.get("x-xss-protection"), headers.get("strict-transport-security")]).toEqual([null, "max-age=60"]);
  });

  it("logs each decision and its reason at debug, and none at info", async () => {
    const lines = vi.spyOn(console, "debug").mockImplementation(() => {});
    await startKeyward().whoami("wrong");
    expect(lines).not.toHaveBeenCalled();
    await startKeyward({ LOG_LEVEL: "debug", SERVICE_NAME: "edge" }).whoami("wrong");
    expect(JSON.parse(lines.mock.calls[0][0])).toMatchObject({ service: "edge", code: "invalid_key", ip: CLIENT_IP });
  });
});

describe("step 7: the key's own addresses", () => {
  it("admits only those, in any spelling, and a wrong one is no strike", async () => {
    const keyward = startKeyward();
    const { key } = await keyward.createKey({ allowedIps: ["192.0.2.0/24", "2001:db8::/32"] });
    for (const ip of ["192.0.2.9", "::ffff:192.0.2.9", "2001:DB8::1"])
      expect(await keyward.whoami(key, ip)).toBe("200");
    for (let use = 0; use < 6; use++) expect(await keyward.whoami(key)).toBe("403 ip_blocked");
  });
});

describe("the localhost bypass", () => {
  const local = { origin: "http://localhost:8787", ip: "127.0.0.1" };
  const outcome = async (options, settings = { ENVIRONMENT: "development" }) =>
    (await startKeyward(settings).call("/admin/api-keys", { ...local, ...options })).outcome;

  it.each([
    {},
    { ip: "::1", origin: "http://[::1]:8787" },
    { headers: { origin: local.origin, "sec-fetch-site": "same-origin" } },
  ])("admits %j", async (options) => expect(await outcome(options)).toBe("200"));

  it.each([
    { ip: CLIENT_IP },
    { origin: "http://rebound.example.net" },
    { headers: { "x-forwarded-for": CLIENT_IP } },
    { headers: { forwarded: `for=${CLIENT_IP}` } },
    { headers: { origin: "https://other.example.net" } },
    { headers: { "sec-fetch-site": "cross-site" } },
    { headers: { authorization: "Bearer unknown" } },
  ])("refuses %j", async (options) => expect(await outcome(options)).toBe("401 missing_key"));

  it("does not rescue a wrong key, and does nothing in production or when off", async () => {
    expect(await outcome({ key: "wrong" })).toBe("401 invalid_key");
    expect(await outcome({ origin: "https://localhost" }, { LOCALHOST_BYPASS: "true" })).toBe("401 missing_key");
    expect(await outcome({}, { ENVIRONMENT: "development", LOCALHOST_BYPASS: "false" })).toBe("401 missing_key");
  });
});
