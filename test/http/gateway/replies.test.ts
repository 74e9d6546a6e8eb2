import { describe, expect, it, vi } from "vitest";
import { MASTER_KEY } from "../../support/secrets.ts";
import { ORIGIN, startKeyward } from "../../support/worker/keyward.ts";

const UPSTREAM = "http://origin.example.net:8080";

async function behindPrefix() {
  const keyward = startKeyward({ UPSTREAM_URL: `${UPSTREAM}/base` });
  await keyward.setPolicy([{ path: "/shop/*", stripPrefix: "/shop" }, { path: "/*" }]);
  return keyward;
}

async function replyTo(keyward, path, init, headers) {
  keyward.upstream.answer = () => new Response(null, init);
  return keyward.admin.get(path, undefined, headers);
}

describe("URLs in headers", () => {
  it("reach the client as the gateway's", async () => {
    const keyward = await behindPrefix();
    const shop = `${ORIGIN}/shop`;
    for (const [name, sent, seen = sent] of [
      [
        "link",
        `<${UPSTREAM}/base/items?page=2>; rel="next", </base/items{?page}>; rel="x", <https://docs.example/base>`,
        `<${shop}/items?page=2>; rel="next", </shop/items{?page}>; rel="x", <https://docs.example/base>`,
      ],
      ["location", `${ORIGIN}/base/done`, `${shop}/done`],
      ["location", `${shop}/done`],
      ["location", `https://id.example/?next=${UPSTREAM}/base`],
      ["content-location", "/base/items/7", "/shop/items/7"],
      ["operation-location", "HTTP://ORIGIN.example.net:8080/base/jobs/1", `${shop}/jobs/1`],
      ["refresh", "5; url=/base/later", "5; url=/shop/later"],
      ["x-next-page", "/base/items?page=2", "/shop/items?page=2"],
      ["x-note", "/basement"],
      ["x-socket", "ws://origin.example.net:8080/base/live", "wss://api.example.com/shop/live"],
      ["x-served-by", "origin.example.net:8080", "api.example.com"],
      [
        "www-authenticate",
        `Bearer resource_metadata="${UPSTREAM}/base/meta"`,
        `Bearer resource_metadata="${shop}/meta"`,
      ],
      ["content-security-policy", `connect-src ${UPSTREAM}; img-src *`, `connect-src ${ORIGIN}; img-src *`],
      ["alt-svc", 'h3="origin.example.net:443"', null],
      ["set-cookie", "a=1; Domain=.example.net; Path=/base; Secure", "a=1; Path=/shop; Secure"],
      ["set-cookie", "a=/base; path=/base/cart; Domain=example.com", "a=/base; path=/shop/cart; Domain=example.com"],
      ["set-cookie", "__Host-a=1; Path=/"],
    ]) {
      const reply = await replyTo(keyward, "/shop/items", { headers: { [name]: sent } });
      expect(reply.headers.get(name), sent).toBe(seen);
    }
  });

  it("never become another host's when the base path is removed", async () => {
    const keyward = await behindPrefix();
    for (const rest of ["//other.example", "/\\other.example"]) {
      const reply = await replyTo(keyward, "/items", { status: 302, headers: { location: `/base${rest}` } });
      expect(reply.headers.get("location")).toBe(ORIGIN + rest);
    }
  });

  it("reach the upstream as its own, and stay under the prefix", async () => {
    const keyward = await behindPrefix();
    const move = (headers) => keyward.call("/shop/a", { method: "MOVE", key: MASTER_KEY, headers });
    await move({ destination: `${ORIGIN}/Shop/b%20c`, if: `<${ORIGIN}/shop/a> (<urn:uuid:1>)`, origin: ORIGIN });
    expect(Object.fromEntries(keyward.upstream.requests[0].headers)).toMatchObject({
      destination: `${UPSTREAM}/base/b%20c`,
      if: `<${UPSTREAM}/base/a> (<urn:uuid:1>)`,
      origin: ORIGIN,
    });
    for (const destination of ["/other/b", "/shop/../b", `${ORIGIN}/shop/..%2Fb`]) {
      expect((await move({ destination })).outcome, destination).toBe("400 invalid_request");
    }
  });
});

describe("the upstream's rate-limit figures", () => {
  const figures = async (headers) => {
    const reply = await replyTo(startKeyward({ RATE_LIMIT_MAX_REQUESTS: "60" }), "/books", { status: 429, headers });
    return Object.fromEntries([...reply.headers].filter(([name]) => name.includes("ratelimit")));
  };

  it("survive where they are tighter", async () => {
    const theirs = { "x-ratelimit-limit": "5", "x-ratelimit-remaining": "0", "x-ratelimit-reset": "9" };
    expect(await figures(theirs)).toMatchObject(theirs);
    const draft = { ratelimit: "limit=5, remaining=0, reset=9" };
    expect(await figures(draft)).toMatchObject(draft);
  });

  it("give way where ours are, and share the headers that hold lists", async () => {
    const theirs = { "x-ratelimit-remaining": "900", ratelimit: '"day";r=900;t=5', "ratelimit-policy": '"day";q=999' };
    expect(await figures(theirs)).toMatchObject({
      "x-ratelimit-limit": "60",
      "x-ratelimit-remaining": "59",
      ratelimit: expect.stringMatching(/^"day";r=900;t=5, "general";r=59;t=\d+$/),
      "ratelimit-policy": '"day";q=999, "general";q=60;w=60',
    });
  });
});

it("keeps the client's request id and the upstream's beside Keyward's own", async () => {
  const keyward = startKeyward();
  const { headers } = await replyTo(
    keyward,
    "/a",
    { headers: { "x-request-id": "up-7" } },
    { "x-request-id": "order-42" },
  );
  const ids = (from) => ["x-request-id", "x-client-request-id", "x-upstream-request-id"].map((name) => from.get(name));
  const ours = expect.stringMatching(/^[\da-f-]{36}$/);
  expect(ids(headers)).toEqual([ours, "order-42", "up-7"]);
  expect(ids(keyward.upstream.requests[0].headers)).toEqual([headers.get("x-request-id"), "order-42", null]);
  expect(ids((await replyTo(keyward, "/a", {}, { "x-request-id": MASTER_KEY })).headers)).toEqual([ours, null, null]);
});

describe("an upstream behind Cloudflare", () => {
  function fetching(answer) {
    const fetched = vi.spyOn(globalThis, "fetch").mockImplementation(async () => answer());
    return { ...startKeyward({ UPSTREAM: undefined, UPSTREAM_URL: "https://origin.example.net" }), fetched };
  }

  it.each([
    [521, "connection_refused", null],
    [524, "http_response_timeout", "false"],
    [526, "tls_certificate_error", null],
    [530, "dns_error", null],
  ])("that is down with %i is our 502, and is logged", async (status, error, shouldRetry) => {
    const logged = vi.spyOn(console, "error").mockImplementation(() => {});
    const { admin } = fetching(() => new Response("<title>origin.example.net | Error</title>", { status }));
    const { outcome, text, headers } = await admin.get("/books");
    expect([outcome, headers.get("proxy-status"), headers.get("x-should-retry")]).toEqual([
      "502 bad_gateway",
      `keyward; error=${error}`,
      shouldRetry,
    ]);
    expect(text).not.toContain("origin.example.net");
    expect(JSON.parse(logged.mock.lastCall[0])).toMatchObject({ event: "upstream_failed", cause: `status ${status}` });
  });

  it.each([500, 502, 529])("keeps its own %i", async (status) => {
    const reply = await fetching(() => new Response("its own", { status })).admin.get("/books");
    expect([reply.status, reply.text]).toEqual([status, "its own"]);
  });

  it("is always fetched past the cache, conditional requests included", async () => {
    const { admin, fetched } = fetching(() => new Response("picture"));
    await admin.get("/a.png");
    await admin.get("/a.png", undefined, { "if-none-match": '"1"' });
    expect(fetched.mock.calls.map(([, { cache }]) => cache)).toEqual(["no-store", "no-store"]);
  });

  it("at a bare address is warned of once in production, and not in development", async () => {
    const warned = vi.spyOn(console, "warn").mockImplementation(() => {});
    for (const ENVIRONMENT of ["production", "development"]) {
      const { call } = startKeyward({ ENVIRONMENT, UPSTREAM: undefined, UPSTREAM_URL: "http://192.0.2.1" });
      expect([(await call("/health")).status, (await call("/health")).status]).toEqual([200, 200]);
    }
    expect(warned.mock.calls).toEqual([[expect.stringMatching(/setting_works_only_locally.*UPSTREAM_URL/)]]);
  });
});

it("the upstream's own /health and /profiles/7 are reached once ADMIN_HOSTNAME is set", async () => {
  const answers = async (settings) => {
    const { admin } = startKeyward(settings);
    return [(await admin.get("/health")).body.from, (await admin.get("/profiles/7")).body.from];
  };
  expect(await answers({})).toEqual([undefined, undefined]);
  expect(await answers({ ADMIN_HOSTNAME: "admin.example.com" })).toEqual(["upstream", "upstream"]);
});
