// Whatever the route, the place of the credential and the state of the address: after enough wrong
// guesses, a right guess must get the same answer as a wrong one.

import { describe, expect, it } from "vitest";
import { CLIENT_IP, outcomes, sha256, times } from "../support/client.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { advanceClock, startKeyward } from "../support/worker/keyward.ts";

const WEAK_KEY = "password1";
const SERVER_IP = "192.0.2.80";
const LIMIT = 6;
const LIMITS = { RATE_LIMIT_MAX_REQUESTS: String(LIMIT), MAX_FAILED_AUTH_ATTEMPTS: "3" };

async function deployment(settings) {
  const operator = startKeyward();
  const hash = sha256(WEAK_KEY);
  await operator.succeed("post", "/admin/api-keys/import", {
    keys: [{ hash, scheme: "sha256", role: "Administrator" }],
  });
  const server = await operator.createKey({ scopes: ["Keys.Verify"] });
  await operator.setPolicy([
    { path: "/swagger/open", public: true },
    { path: "/*", stream: true, keyQuery: "api_key" },
  ]);
  return { ...startKeyward({ ...LIMITS, CORS_ALLOWED_ORIGINS: "*", ...settings }), server: server.key };
}

const inHeaders = (headersFor) => (text) => ({ query: "", headers: headersFor(text) });
const PLACES = {
  "a key header": inHeaders((text) => ({ "x-api-key": text })),
  Bearer: inHeaders((text) => ({ authorization: `Bearer ${text}` })),
  Basic: inHeaders((text) => ({ authorization: `Basic ${btoa(`api:${text}`)}` })),
  Token: inHeaders((text) => ({ authorization: `Token ${text}` })),
  "another API's key header": inHeaders((text) => ({ "x-goog-api-key": text })),
  "a subprotocol": inHeaders((text) => ({ "sec-websocket-protocol": `chat, openai-insecure-api-key.${text}` })),
  "a key header from any origin": inHeaders((text) => ({ "x-api-key": text, origin: "https://other.example.net" })),
  "a keyQuery from another site": (text) => ({
    query: `?api_key=${text}`,
    headers: { "sec-fetch-site": "cross-site" },
  }),
  "a query from another site": (text) => ({
    query: `?access_token=${text}`,
    headers: { "sec-fetch-site": "cross-site" },
  }),
};

const direct = (method, path) => (keyward, text, place, ip) =>
  keyward.call(path + place(text).query, { method, ip, headers: place(text).headers });
const forwardAuth = (path) => (keyward, text, place, ip) =>
  keyward.call("/keyward/forward-auth", {
    ip: SERVER_IP,
    headers: {
      ...place(text).headers,
      "x-keyward-proxy-key": keyward.server,
      "x-forwarded-method": "GET",
      "x-forwarded-uri": path + place(text).query,
      "x-keyward-client-ip": ip,
    },
  });
const verify = (path) => async (keyward, key, _, ip) => ({
  outcome: (await keyward.as(keyward.server, SERVER_IP).post("/keyward/verify", { key, ip, path })).body.code,
});
const ROUTES = {
  "the gateway": direct("GET", "/books"),
  "an admin route": direct("GET", "/admin/api-keys"),
  "an excluded route of ours": direct("POST", "/health"),
  "an excluded path of the upstream's": direct("GET", "/health/x"),
  "a route for servers": direct("GET", "/keyward/bans/192.0.2.1"),
  "forward-auth on an excluded path": forwardAuth("/health/x"),
  "verify on an excluded path": verify("/health/x"),
};

const STATES = {
  "in good standing": {},
  exempt: { settings: { BAN_EXEMPT: "10.0.0.0/8" } },
  "with bans off": { settings: { IP_BANNING_ENABLED: "false" } },
  "with rate limits off": { settings: { RATE_LIMITING_ENABLED: "false" } },
  "over its limit": { prepare: (keyward, ip) => times(LIMIT, () => keyward.call("/books", { ip })) },
  "under a reported ban": {
    prepare: (keyward, ip) =>
      times(3, () => keyward.as(keyward.server, SERVER_IP).post("/keyward/failures", { ip, source: "login" })),
  },
};

it.each(Object.entries(STATES))(
  "an address %s runs out of guesses on every route",
  async (_, { settings, prepare }) => {
    const keyward = await deployment(settings);
    const walks = Object.entries(ROUTES).flatMap((route) => Object.entries(PLACES).map((place) => [route, place]));
    const shown = await times(walks.length, async (index) => {
      const [[route, send], [where, place]] = walks[index];
      const ip = `10.0.0.${index}`;
      await prepare?.(keyward, ip);
      await times(2 * LIMIT, (guess) => send(keyward, `guess-${guess}`, place, ip));
      const answers = [];
      for (const text of [WEAK_KEY, MASTER_KEY, "wrong"]) answers.push((await send(keyward, text, place, ip)).outcome);
      return new Set(answers).size > 1 ? [`${route}, in ${where}: ${answers}`] : [];
    });
    expect(shown.flat()).toEqual([]);
  },
);

describe("the count of guesses", () => {
  const bearing = (text, more) => ({ method: "POST", headers: { authorization: `Bearer ${text}` }, ...more });

  it("takes nothing from right keys or keyless calls, bans nobody, and lapses", async () => {
    const keyward = await deployment();
    const many = async (options) => outcomes(await times(20, () => keyward.call("/health/x", options)));
    expect([await many(bearing(WEAK_KEY)), await many({})]).toEqual([{ 200: 20 }, { "401 missing_key": 20 }]);
    expect(await many(bearing("guess"))).toEqual({ "401 missing_key": LIMIT, "429 rate_limited": 20 - LIMIT });
    expect([await many({}), await keyward.whoami(WEAK_KEY)]).toEqual([{ "401 missing_key": 20 }, "200"]);
    const { body, headers } = await keyward.call("/health/x", bearing(WEAK_KEY));
    expect(body.detail).toBe(`The limit "guesses" allows ${LIMIT} in 60 s per address.`);
    advanceClock(1000 * headers.get("retry-after"));
    expect(await many(bearing(WEAK_KEY))).toEqual({ 200: 20 });
  });

  it("is not kept for an address that the operator freed of both limits and bans", async () => {
    const keyward = await deployment({ RATE_LIMITING_ENABLED: "false", BAN_EXEMPT: CLIENT_IP });
    expect(outcomes(await times(20, () => keyward.call("/books", bearing("guess"))))).toEqual({
      "401 missing_key": 20,
    });
  });

  it("cannot be skipped on the permits that another key has earned", async () => {
    const [busy, other] = [
      await deployment({ CACHE_LEASE_MS: "1000" }),
      startKeyward({ ...LIMITS, CACHE_LEASE_MS: "1000" }),
    ];
    advanceClock(0);
    for (let call = 0; call < 3; call++) await busy.call("/health/x", bearing(busy.server));
    await times(LIMIT, () => other.call("/health/x", bearing("guess")));
    expect((await busy.call("/health/x", bearing(WEAK_KEY))).outcome).toBe("429 rate_limited");
  });

  it("includes a wrong Bearer beside a right query token", async () => {
    const keyward = await deployment();
    const send = (text) => keyward.call(`/health/x?access_token=${keyward.server}`, bearing(text));
    await times(2 * LIMIT, (guess) => send(`guess-${guess}`));
    expect((await send(WEAK_KEY)).outcome).toBe("429 rate_limited");
  });

  it("includes each new value that is looked up for removal on a public, excluded path", async () => {
    const keyward = await deployment();
    const send = async (text) => (await keyward.call("/swagger/open", bearing(text))).outcome;
    for (let call = 0; call < 2 * LIMIT; call++) expect(await send("the upstream's own token")).toBe("200");
    await times(LIMIT, (guess) => send(`guess-${guess}`));
    expect([await send(WEAK_KEY), await send("wrong"), await send("wrong")]).toEqual(Array(3).fill("429 rate_limited"));
  });

  it("covers the console's sign-in form for an exempt address", async () => {
    const keyward = await deployment({
      BAN_EXEMPT: CLIENT_IP,
      RATE_LIMIT_EXCLUDED_PATHS: "/keyward",
      UPSTREAM: undefined,
    });
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    const signIn = async (text) =>
      (await keyward.call("/keyward/console/sign-in", { method: "POST", headers, body: `secret=${text}` })).status;
    expect(await signIn(WEAK_KEY)).toBe(303);
    await times(LIMIT, (guess) => signIn(`guess-${guess}`));
    expect([await signIn(WEAK_KEY), await signIn("wrong")]).toEqual([429, 429]);
  });
});
