import { createHash } from "node:crypto";
import { describe, expect, it } from "vitest";
import { MASTER_KEY, SECRETS } from "../secrets.ts";
import { CLIENT_IP, times } from "../support.ts";
import { dumpD1, queryD1, startKeyward } from "./support/keyward.ts";

const hashOf = (text) => createHash("sha256").update(text).digest("hex");
const lastHeaders = ({ upstream }) => Object.fromEntries(upstream.requests.at(-1).headers);

describe("what the upstream receives", () => {
  it("is the caller's identity, and none of the caller's claims", async () => {
    const keyward = startKeyward();
    const organization = await keyward.succeed("post", "/admin/organizations", { name: "Acme" });
    const { id, key } = await keyward.createKey({ scopes: "b,a", organizationId: organization.id });
    await keyward.as(key, `::ffff:${CLIENT_IP}`).get("/books", undefined, {
      accept: "text/plain",
      authorization: "Basic dXNlcjpwYXNz",
      cookie: "theme=dark; keyward_session=abc; cart=7",
      "x-master-key": "a second credential",
      "x-keyward-role": "Administrator",
      x_keyward_role: "Administrator",
      "x-keyward-anything": "forged",
      "x-forwarded-for": "192.0.2.1",
      "x-real-ip": "192.0.2.1",
      "x-http-method-override": "DELETE",
      "x-original-url": "/admin",
      connection: "x-keyward-role",
    });
    expect(lastHeaders(keyward)).toEqual({
      accept: "text/plain",
      authorization: "Basic dXNlcjpwYXNz",
      cookie: "theme=dark; cart=7",
      "cf-connecting-ip": `::ffff:${CLIENT_IP}`,
      "x-keyward-key-id": id,
      "x-keyward-role": "Consumer",
      "x-keyward-scopes": "a,b",
      "x-keyward-owner": "owner",
      "x-keyward-organization": organization.id,
      "x-forwarded-for": CLIENT_IP,
      "x-forwarded-host": "api.example.com",
      "x-forwarded-proto": "https",
      "x-request-id": expect.any(String),
    });
  });

  it.each(["/guarded", "/public"])("holds no credential of ours on %s, and keeps the upstream's own", async (path) => {
    const keyward = startKeyward({ CACHE_LEASE_MS: "200" });
    const imported = "legacy key/with+odd=characters";
    const { key } = await keyward.createKey();
    const spare = await keyward.createKey();
    await keyward.setPolicy([{ path: "/public", public: true }, { path: "/guarded" }]);
    const send = (token) =>
      keyward.as(key).get(`${path}?a=1&${new URLSearchParams({ access_token: token })}`, undefined, {
        authorization: `Bearer ${token}`,
      });
    await keyward.succeed("post", "/admin/api-keys/import", { keys: [{ hash: hashOf("another"), scheme: "sha256" }] });

    await send(imported);
    expect(lastHeaders(keyward).authorization).toBe(`Bearer ${imported}`);
    expect(new URL(keyward.upstream.requests.at(-1).url).searchParams.get("access_token")).toBe(imported);

    await keyward.succeed("post", "/admin/api-keys/import", { keys: [{ hash: hashOf(imported), scheme: "sha256" }] });
    for (const token of [key, spare.key, MASTER_KEY, imported]) {
      await send(token);
      expect(Object.keys(lastHeaders(keyward))).not.toContain("authorization");
      expect(Object.keys(lastHeaders(keyward))).not.toContain("x-api-key");
      expect(new URL(keyward.upstream.requests.at(-1).url).search).toBe("?a=1");
    }
  });

  describe.each([
    ["MASTER_KEY", {}],
    ["a digest", { MASTER_KEY: undefined, ADMIN_API_KEY_SHA256: hashOf(SECRETS.ENCRYPTION_SALT + MASTER_KEY) }],
  ])("with the bootstrap key set as %s", (setting, settings) => {
    const basic = (text) => `Basic ${btoa(text)}`;
    const CREDENTIAL_PLACES = [
      (key) => ({ headers: { authorization: basic(`api:${key}`) } }),
      (key) => ({ headers: { authorization: basic(`${key}:`) } }),
      (key) => ({ headers: { "proxy-authorization": basic(`api:${key}`) } }),
      (key) => ({ headers: { authorization: `Token ${key}` } }),
      (key) => ({ headers: { "x-goog-api-key": key } }),
      (key) => ({ query: `&api_key=${key}` }),
    ];
    const OTHER_PLACES = [
      (key) => ({
        headers: { referer: `https://app.example.com/?next=${key.replaceAll("_", "%5F").replaceAll("-", "%2D")}` },
      }),
      (key) => ({ headers: { cookie: `session=${key}` } }),
      (key) => ({ headers: { "x-note": `sent with ${key}.` } }),
    ];

    it("holds no key in the places that the docs list", async () => {
      const keyward = startKeyward(settings);
      await keyward.setPolicy([{ path: "/*", public: true }]);
      await keyward.succeed("post", "/admin/api-keys/import", { keys: [{ hash: hashOf("weak"), scheme: "sha256" }] });
      const { key } = await keyward.createKey();
      const received = async ({ query = "", headers }) => {
        await keyward.call(`/books?a=1${query}`, { headers });
        const { "x-request-id": _, ...rest } = lastHeaders(keyward);
        return [keyward.upstream.requests.at(-1).url, rest];
      };
      const anyParameter = (text) => ({ query: `&token=${text}` });
      const everywhere = [...CREDENTIAL_PLACES, anyParameter, ...OTHER_PLACES];
      const bare = await received({});
      for (const [secret, places] of [
        [key, everywhere],
        [MASTER_KEY, setting === "MASTER_KEY" ? everywhere : [...CREDENTIAL_PLACES, anyParameter]],
        ["weak", CREDENTIAL_PLACES],
      ]) {
        for (const place of places) expect(await received(place(secret)), String(place)).toEqual(bare);
      }
      for (const place of everywhere) expect(await received(place("the-upstreams")), String(place)).not.toEqual(bare);
    });
  });

  it("keeps a header whose value a client merely sent as its key", async () => {
    const keyward = startKeyward();
    await keyward.setPolicy([{ path: "/*", public: true }]);
    await keyward.call("/books", { key: "NO", headers: { "cf-ipcountry": "NO" } });
    expect(lastHeaders(keyward)["cf-ipcountry"]).toBe("NO");
  });

  it("carries no identity on a public rule, forged or not", async () => {
    const keyward = startKeyward();
    await keyward.setPolicy([{ path: "/*", public: true }]);
    await keyward.call("/books", { headers: { "x-keyward-role": "Administrator" } });
    expect(Object.keys(lastHeaders(keyward)).filter((name) => name.startsWith("x-keyward"))).toEqual([]);
  });
});

describe("what the client receives", () => {
  it("lacks the upstream's server headers and any cookie of our name", async () => {
    const keyward = startKeyward();
    const cookies = ["a=1", "keyward_session=planted", "b=2"].map((cookie) => ["set-cookie", cookie]);
    const headers = [["server", "nginx"], ["x-powered-by", "PHP"], ["cache-control", "max-age=60"], ...cookies];
    keyward.upstream.answer = () => new Response("teapot", { status: 418, headers });
    const reply = await keyward.admin.get("/books");
    expect([reply.status, reply.text, reply.headers.get("server"), reply.headers.get("x-powered-by")]).toEqual([
      418,
      "teapot",
      null,
      null,
    ]);
    expect(reply.headers.getSetCookie()).toEqual(["a=1", "b=2"]);
    expect([reply.headers.get("cache-control"), reply.headers.get("vary")]).toEqual([
      "max-age=60",
      "x-api-key, x-master-key",
    ]);
  });

  it.each([
    ["https://origin.example.net/v2/done?x=1#top", "https://api.example.com/done?x=1#top"],
    ["http://origin.example.net/v2", "https://api.example.com/"],
    ["/v2/done", "/done"],
    ["/v2//other.example.net", "https://api.example.com//other.example.net"],
    ["/v20", "/v20"],
    ["done", "done"],
    ["https://origin.example.net.example.org/v2/done", "https://origin.example.net.example.org/v2/done"],
  ])("sees the redirect %s as %s", async (location, seen) => {
    const keyward = startKeyward({ UPSTREAM_URL: "https://origin.example.net/v2/" });
    keyward.upstream.answer = () => new Response(null, { status: 302, headers: { location } });
    expect((await keyward.admin.post("/login")).headers.get("location")).toBe(seen);
    expect(keyward.upstream.requests[0].url).toBe("https://origin.example.net/v2/login");
  });
});

describe("stream routes", () => {
  async function streaming() {
    const keyward = startKeyward();
    await keyward.setPolicy([{ path: "/live", role: "Consumer", stream: true }, { path: "/*" }]);
    return keyward;
  }

  it("take the key from access_token, as no other route does", async () => {
    const keyward = await streaming();
    expect((await keyward.call(`/live?id=1&access_token=${MASTER_KEY}`)).status).toBe(200);
    expect(keyward.upstream.requests[0].url).toBe("https://api.example.com/live?id=1");
    expect((await keyward.call(`/books?access_token=${MASTER_KEY}`)).outcome).toBe("401 missing_key");
    expect((await keyward.admin.get("/books", undefined, { upgrade: "WebSocket" })).outcome).toBe("403 forbidden");
  });

  it("count a wrong token as a strike, unless another site made a browser send it", async () => {
    const keyward = await streaming();
    for (const headers of [{ "sec-fetch-site": "cross-site" }, { origin: "https://other.example.net" }]) {
      await times(6, () => keyward.call("/live?access_token=wrong", { headers }));
    }
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
    await times(5, () => keyward.call("/live?access_token=wrong"));
    expect(await keyward.whoami(MASTER_KEY)).toBe("403 ip_banned");
  });
});

describe("provider configs", () => {
  const TOKEN = "Bearer paid-weather-token-123";
  const CONFIG = "/admin/provider-configs/weather/token";

  async function injecting() {
    const keyward = startKeyward();
    expect((await keyward.admin.put(CONFIG, { value: `${TOKEN}\n`, isSecret: true })).status).toBe(204);
    await keyward.setPolicy([
      { path: "/weather/*", role: "Consumer", inject: { Authorization: "weather/token" } },
      { path: "/*" },
    ]);
    return keyward;
  }

  it("keeps a secret unreadable in D1 and masked in replies, and injects it on its rule only", async () => {
    const keyward = await injecting();
    await keyward.succeed("put", "/admin/provider-configs/weather/units", { value: "metric", isSecret: false });
    expect((await keyward.succeed("get", "/admin/provider-configs/weather")).items).toMatchObject([
      { name: "token", value: "********", isSecret: true },
      { name: "units", value: "metric", isSecret: false },
    ]);
    const dump = await dumpD1();
    for (const spelling of ["paid-weather", btoa(TOKEN).slice(0, 20)]) expect(dump).not.toContain(spelling);

    await keyward.admin.get("/weather/oslo", undefined, { authorization: "Basic the-guests-own" });
    expect(lastHeaders(keyward).authorization).toBe(TOKEN);
    await keyward.admin.get("/books");
    expect(lastHeaders(keyward).authorization).toBeUndefined();
  });

  it("injects 3 MB of the largest secrets, and refuses a policy or a value that would pass 4 MB", async () => {
    const keyward = startKeyward({ CACHE_LEASE_MS: "0" });
    const largest = { value: "s".repeat(8192) };
    await keyward.succeed("put", CONFIG, largest);
    await queryD1(`with recursive series(n) as (select 1 union all select n + 1 from series where n < 400)
      insert into provider_configs select 'many', 'n' || n, value, 1, 0 from series, provider_configs`);
    const policyWith = async (count) => ({
      rules: [
        { path: "/weather", inject: { Authorization: "weather/token", "X-Later": "weather/later" } },
        ...(await times(count, (index) => ({ path: `/${index}`, inject: { Authorization: `many/n${index + 1}` } }))),
      ],
    });
    await keyward.succeed("put", "/admin/provider-configs/weather/later", { value: "short" });
    await keyward.succeed("put", "/admin/policy", await policyWith(381));
    expect((await startKeyward().admin.get("/weather")).status).toBe(200);
    for (const [path, body] of [
      ["/admin/policy", await policyWith(400)],
      ["/admin/provider-configs/weather/later", { value: "€".repeat(8192) }],
    ]) {
      expect((await keyward.admin.put(path, body)).body).toMatchObject({
        status: 400,
        detail: expect.stringContaining("4 MB"),
      });
    }
  });

  it("refuses the mask as a value, and a secret with no SECRETS_KEY", async () => {
    expect((await startKeyward().admin.put(CONFIG, { value: "********", isSecret: true })).status).toBe(400);
    const { body } = await startKeyward({ SECRETS_KEY: undefined }).admin.put(CONFIG, { value: TOKEN, isSecret: true });
    expect([body.code, body.detail]).toEqual(["invalid_request", expect.stringContaining("SECRETS_KEY")]);
  });

  it("forwards nothing when the config is gone, or is another's ciphertext", async () => {
    const keyward = await injecting();
    await keyward.succeed("put", "/admin/provider-configs/billing/token", { value: "other" });
    await queryD1(
      "update provider_configs set value = (select value from provider_configs where provider = 'billing')",
    );
    const restarted = startKeyward();
    expect((await restarted.admin.get("/weather")).outcome).toBe("503 misconfigured");
    await restarted.succeed("delete", CONFIG);
    expect((await restarted.admin.get("/weather")).body.detail).toContain("weather/token, which does not exist");
    expect(restarted.upstream.requests).toEqual([]);
  });

  it("moves to a new SECRETS_KEY", async () => {
    const { env } = await injecting();
    const renewed = { SECRETS_KEY: "a-new-secrets-key-0123456789" };
    const injected = async (keyward) =>
      (await keyward.admin.get("/weather")).status === 200 ? lastHeaders(keyward).authorization : "refused";
    expect(await injected(startKeyward(renewed))).toBe("refused");
    expect(await startKeyward(renewed).succeed("post", "/keyward/secrets/reencrypt")).toEqual({
      reencrypted: 0,
      unreadable: ["weather/token"],
    });

    const during = startKeyward({ ...renewed, SECRETS_KEY_PREVIOUS: env.SECRETS_KEY });
    expect(await injected(during)).toBe(TOKEN);
    expect(await during.succeed("post", "/keyward/secrets/reencrypt")).toEqual({ reencrypted: 1, unreadable: [] });
    expect(await injected(startKeyward(renewed))).toBe(TOKEN);
  });
});
