import { describe, expect, it } from "vitest";
import { generateKey } from "../../src/base/key-format.ts";
import { outcomes, sha256, times } from "../support/client.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { startKeyward } from "../support/worker/keyward.ts";

const basic = (text) => ({ headers: { authorization: `Basic ${btoa(text)}` } });
const inHeader = (name, value) => ({ headers: { [name]: value } });

/** These take a key of any kind. */
const PLACES = {
  "a Basic password": (key) => basic(`api:${key}`),
  "a Basic user name alone": (key) => basic(`${key}:`),
  "Authorization: Token": (key) => inHeader("authorization", `Token ${key}`),
  "Authorization: Api-Key": (key) => inHeader("authorization", `api-key ${key}`),
  "Authorization with no scheme": (key) => inHeader("authorization", key),
  "X-Goog-Api-Key": (key) => inHeader("x-goog-api-key", key),
  "Api-Key": (key) => inHeader("api-key", key),
  "X-Auth-Token": (key) => inHeader("x-auth-token", key),
  "OpenAI's subprotocol": (key) => inHeader("sec-websocket-protocol", `openai-insecure-api-key.${key}`),
  keyQuery: (key) => ({ query: `?feed%5Fkey=${key}` }),
};
const PLACES_FOR_OUR_SHAPE = {
  "a Basic user name beside a password": (key) => basic(`${key}:x-oauth-basic`),
  "any other scheme": (key) => inHeader("authorization", `Token token="${key}"`),
  "any subprotocol": (key) => inHeader("sec-websocket-protocol", `bearer.${key}`),
};
const ALL_PLACES = Object.entries({ ...PLACES, ...PLACES_FOR_OUR_SHAPE });

async function gateway(settings) {
  const keyward = startKeyward(settings);
  await keyward.setPolicy([{ path: "/open", stream: true, keyQuery: "feed_key" }, { path: "/*" }]);
  const ask = ({ query = "", headers }, more = {}) =>
    keyward.call(`/open${query}`, { ...more, headers: { ...headers, ...more.headers } });
  return { ...keyward, ask, ...(await keyward.createKey()) };
}

const wrongKey = () => generateKey("a".repeat(12));

describe("the other places where clients put a key", () => {
  it("admit it, and the upstream gets none of it", async () => {
    const { ask, key, upstream, succeed } = await gateway();
    await succeed("post", "/admin/api-keys/import", { keys: [{ hash: sha256("weak"), scheme: "sha256" }] });
    const received = async (request, text) => {
      expect((await ask(request)).outcome, text).toBe("200");
      const { url, headers } = upstream.requests.at(-1);
      return [url, [...headers.keys()]];
    };
    for (const secret of [key, MASTER_KEY, "weak"]) {
      const bare = await received(inHeader("x-api-key", secret));
      for (const [name, place] of secret === key ? ALL_PLACES : Object.entries(PLACES)) {
        expect(await received(place(secret), name), name).toEqual(bare);
      }
    }
  });

  it("are read by forward-auth too", async () => {
    const { call, key, id } = await gateway();
    for (const [name, place] of ALL_PLACES) {
      const { query = "", headers } = place(key);
      const asked = {
        "x-keyward-proxy-key": MASTER_KEY,
        "x-forwarded-method": "GET",
        "x-forwarded-uri": `/open${query}`,
      };
      const reply = await call("/keyward/forward-auth", { headers: { ...headers, ...asked } });
      expect(reply.headers.get("x-keyward-key-id"), name).toBe(id);
    }
  });

  it("come after the key headers and Bearer, and leave the upstream its own credential", async () => {
    const { ask, key, id, upstream } = await gateway();
    for (const first of [{ "x-api-key": key }, { authorization: `Bearer ${key}` }]) {
      await ask({ query: `?feed_key=${MASTER_KEY}`, headers: { ...first, "api-key": MASTER_KEY } });
      expect(upstream.requests.at(-1).headers.get("x-keyward-key-id")).toBe(id);
    }
    for (const authorization of ["Bearer theirs", `Basic ${btoa("pat:theirs")}`]) {
      const reply = await ask({ headers: { authorization, "x-goog-api-key": key } });
      expect([reply.headers.get("vary"), upstream.requests.at(-1).headers.get("authorization")]).toEqual([
        "x-api-key, x-master-key, x-goog-api-key",
        authorization,
      ]);
    }
  });

  it("count a wrong key of our shape as a strike, and the upstream's credential as none", async () => {
    const { ask, whoami, key } = await gateway({ MAX_FAILED_AUTH_ATTEMPTS: "1" });
    for (const [index, [name, place]] of ALL_PLACES.entries()) {
      const ip = `10.0.0.${index}`;
      if (name !== "keyQuery") expect((await ask(place("theirs"), { ip })).outcome, name).toBe("401 missing_key");
      expect((await ask(place(wrongKey()), { ip })).outcome, name).toBe("401 invalid_key");
      expect(await whoami(key, ip), name).toBe("403 ip_banned");
    }
  });

  it("are never redirected to HTTPS with a key of our shape", async () => {
    const { ask, key } = await gateway();
    const plain = { origin: "http://api.example.com" };
    for (const [name, place] of ALL_PLACES) expect((await ask(place(key), plain)).status, name).toBe(403);
    expect((await ask(basic("pat:theirs"), plain)).status).toBe(308);
  });

  it("cost a cold isolate no more round trips than a key header", async () => {
    const { key } = await gateway();
    const roundTrips = async ({ query = "", headers }) => {
      const cold = startKeyward({ CACHE_LEASE_MS: "60000" });
      expect((await cold.call(`/open${query}`, { headers })).status).toBe(200);
      return cold.storage.calls.length;
    };
    const usual = await roundTrips(inHeader("x-api-key", key));
    expect(usual).toBeGreaterThan(0);
    for (const [name, place] of ALL_PLACES) expect(await roundTrips(place(key)), name).toBeLessThanOrEqual(usual);
  });

  it("take a query value or a subprotocol only where the rule says so", async () => {
    const { call, key } = await gateway();
    const { outcome, body } = await call(`/feed.xml?api_key=${key}`);
    expect([outcome, body.detail]).toEqual(["401 missing_key", expect.stringMatching(/x-api-key header.*keyQuery/)]);
    expect((await call("/open")).body.detail).toContain("the query value feed_key");
    expect((await call("/books", PLACES["OpenAI's subprotocol"](key))).outcome).toBe("401 missing_key");
  });

  it("lose only the key's entry from the subprotocols, whichever credential decided", async () => {
    const { ask, key, upstream } = await gateway();
    for (const query of ["", `?access_token=${key}`]) {
      await ask({ query, headers: { "sec-websocket-protocol": `realtime, openai-insecure-api-key.${key}, beta` } });
      expect(upstream.requests.at(-1).headers.get("sec-websocket-protocol")).toBe("realtime, beta");
    }
  });
});

describe("a web page", () => {
  const page = { origin: "https://other.example.net", "sec-fetch-site": "cross-site" };

  it("cannot get its visitors banned, even when any origin is allowed", async () => {
    const { ask, call, whoami, key } = await gateway({ CORS_ALLOWED_ORIGINS: "*", MAX_FAILED_AUTH_ATTEMPTS: "1" });
    const usual = [(text) => inHeader("x-api-key", text), (text) => inHeader("authorization", `Bearer ${text}`)];
    for (const place of [...usual, ...ALL_PLACES.map(([, place]) => place)]) {
      expect((await ask(place(wrongKey()), { headers: page })).status).toBe(401);
    }
    await call("/keyward/forward-auth", { headers: { ...page, "x-keyward-proxy-key": "wrong" } });
    expect(await whoami(key)).toBe("200");
  });

  it("cannot use a Basic password that the browser remembers, unless its origin is listed", async () => {
    const { call } = startKeyward({ CORS_ALLOWED_ORIGINS: "*, https://app.example.com" });
    const from = async (origin) =>
      (await call("/api-keys", { method: "POST", headers: { ...basic(`api:${MASTER_KEY}`).headers, origin } })).outcome;
    expect([await from(page.origin), await from("https://app.example.com")]).toEqual(["401 missing_key", "200"]);
  });

  it.each([
    [{ "user-agent": "git/2.39.5" }, true],
    [{ "user-agent": "Wget/1.21" }, true],
    [{ "user-agent": "Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0" }, false],
    [{ "user-agent": "set by a script", "sec-fetch-mode": "cors" }, false],
  ])("is shown no password prompt: %j gets a Basic challenge: %s", async (headers, challenged) => {
    const reply = await startKeyward().call("/repo.git/info/refs", { headers });
    expect(reply.headers.get("www-authenticate")).toBe(
      `Bearer realm="keyward"${challenged ? ', Basic realm="keyward"' : ""}`,
    );
  });
});

it("a 401 names the header that decided, and not its value", async () => {
  const { call, key } = await gateway();
  const replies = await times(2, (index) =>
    call("/books", {
      headers: { authorization: `Bearer ${key}`, [index ? "x-master-key" : "x-api-key"]: "sk-made-up" },
    }),
  );
  expect(outcomes(replies)).toEqual({ "401 invalid_key": 2 });
  expect(replies.map(({ body }) => body.detail)).toEqual([
    "The key is not valid. It was read from the x-api-key header.",
    "The key is not valid. It was read from the x-master-key header.",
  ]);
});
