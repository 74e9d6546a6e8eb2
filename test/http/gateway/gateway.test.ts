import { describe, expect, it } from "vitest";
import { CLIENT_IP, sha256, times } from "../../support/client.ts";
import { MASTER_KEY, SECRETS } from "../../support/secrets.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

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
    await keyward.succeed("post", "/admin/api-keys/import", { keys: [{ hash: sha256("another"), scheme: "sha256" }] });

    await send(imported);
    expect(lastHeaders(keyward).authorization).toBe(`Bearer ${imported}`);
    expect(new URL(keyward.upstream.requests.at(-1).url).searchParams.get("access_token")).toBe(imported);

    await keyward.succeed("post", "/admin/api-keys/import", { keys: [{ hash: sha256(imported), scheme: "sha256" }] });
    for (const token of [key, spare.key, MASTER_KEY, imported]) {
      await send(token);
      expect(Object.keys(lastHeaders(keyward))).not.toContain("authorization");
      expect(Object.keys(lastHeaders(keyward))).not.toContain("x-api-key");
      expect(new URL(keyward.upstream.requests.at(-1).url).search).toBe("?a=1");
    }
  });

  describe.each([
    ["MASTER_KEY", {}],
    ["a digest", { MASTER_KEY: undefined, ADMIN_API_KEY_SHA256: sha256(SECRETS.ENCRYPTION_SALT + MASTER_KEY) }],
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
      await keyward.succeed("post", "/admin/api-keys/import", { keys: [{ hash: sha256("weak"), scheme: "sha256" }] });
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
