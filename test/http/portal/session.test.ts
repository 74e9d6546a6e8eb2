import { SignJWT } from "jose";
import { describe, expect, it } from "vitest";
import { app } from "../../../src/app.ts";
import { AUTHORITY_SETTINGS } from "../../models/authority-run.ts";
import { outcomes, times } from "../../support/client.ts";
import { MONTHLY, PER_MINUTE } from "../../support/customers.ts";
import {
  BROWSER_IP,
  browserWith,
  follow,
  KEY_SCOPES,
  mint,
  openPortal,
  PORTAL,
  pressContinue,
  targetOf,
} from "../../support/portal.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, dumpD1, startKeyward } from "../../support/worker/keyward.ts";
import { signedIn, start, textOf } from "../console/support.ts";
import { setUp } from "./support.ts";

const MINUTE = 60_000;
const CROSS_SITE = { "sec-fetch-site": "cross-site" };

async function withLink(options) {
  const made = await setUp(options);
  const url = await mint(made.keyward, { organizationId: made.customer.id }, made.minter.key);
  const visit = (more = {}, target = targetOf(url)) => made.keyward.call(target, { ip: BROWSER_IP, ...more });
  return { ...made, url, visit, token: new URL(url).searchParams.get("token") };
}

describe("a link", () => {
  it("is not spent by GET or HEAD, and then works once", async () => {
    const { keyward, url, visit } = await withLink();
    for (const method of ["GET", "HEAD", "GET"]) {
      const { status, headers } = await visit({ method, headers: CROSS_SITE });
      expect([status, headers.get("set-cookie")]).toEqual([200, null]);
    }
    expect(textOf(await (await follow(keyward, url)).get())).toContain("First key");
    expect((await pressContinue(keyward, url)).status).toBe(401);
    expect(textOf(await visit())).toContain("This link does not work");
  });

  it("opens one session when 20 requests race for it on two isolates, and bans none of the losers", async () => {
    const { keyward, customer, url } = await withLink();
    const isolates = [keyward, start()];
    expect(outcomes(await times(20, (index) => pressContinue(isolates[index % 2], url)))).toEqual({ 303: 1, 401: 19 });
    expect(await keyward.whoami(customer.key, BROWSER_IP)).toBe("200");
    expect((await keyward.succeed("get", "/admin/security/bans")).total).toBe(0);
  });

  it("lasts 15 minutes, and is never taken for a guess afterwards", async () => {
    const { keyward, url, visit } = await withLink();
    advanceClock(14 * MINUTE);
    expect((await visit()).status).toBe(200);
    advanceClock(MINUTE);
    expect((await pressContinue(keyward, url)).status).toBe(401);
    await keyward.runCron();
    expect(outcomes(await times(8, () => visit()))).toEqual({ 401: 8 });
  });

  it.each(["GET", "POST"])("that is wrong is a guess, and five of them by %s ban the address", async (method) => {
    const { url, visit } = await withLink();
    for (let guess = 0; guess < 5; guess++)
      expect((await visit({ method }, `${targetOf(url)}${guess}`)).status).toBe(401);
    expect(textOf(await visit({ method }))).toContain("banned");
  });

  it("that another site's page made the browser fetch bans nobody", async () => {
    const { url, visit } = await withLink();
    await times(8, (guess) => visit({ headers: CROSS_SITE }, `${targetOf(url)}${guess}`));
    expect((await visit()).status).toBe(200);
  });

  it("cannot be spent by another site's form", async () => {
    const { keyward, url, visit } = await withLink();
    expect((await visit({ method: "POST", headers: { origin: "https://other.example" } })).status).toBe(403);
    await follow(keyward, url);
  });

  it("stays out of the Referer, the database and the request log, as does the cookie", async () => {
    const { keyward, url, visit, token } = await withLink({ settings: { REQUEST_LOG: "all" } });
    const offered = await visit();
    const { cookie, get } = await follow(keyward, url);
    await get("/nothing");
    await visit({}, `${targetOf(url)}x`);
    for (const reply of [offered, await visit()]) expect(reply.headers.get("referrer-policy")).toBe("strict-origin");
    expect((await keyward.succeed("get", "/keyward/requests")).items).toContainEqual(
      expect.objectContaining({ path: `${PORTAL}/open`, status: 401 }),
    );
    const stored = await dumpD1();
    for (const secret of [token, cookie]) expect(stored).not.toContain(secret.slice(-30, -5));
  });
});

describe("the cookie", () => {
  it("is HttpOnly, Secure and SameSite=Strict, for the portal's path and one hour", async () => {
    const { keyward, url } = await withLink();
    const [, ...attributes] = (await pressContinue(keyward, url)).headers.get("set-cookie").split("; ");
    expect(attributes.sort()).toEqual(["HttpOnly", "Max-Age=3600", `Path=${PORTAL}`, "SameSite=Strict", "Secure"]);
  });

  it("opens nothing else, under any name", async () => {
    const { keyward, customer, open } = await setUp({ settings: { IP_BANNING_ENABLED: "false" } });
    const { cookie } = await open();
    const value = cookie.split("=")[1];
    const headers = { cookie: `${cookie}; keyward_session=${value}` };
    for (const path of [
      "/keyward/console/keys",
      "/admin/api-keys",
      "/keyward/me",
      "/books",
      `${PORTAL}/open?token=${value}`,
    ])
      for (const key of [undefined, value]) expect((await keyward.call(path, { headers, key })).status, path).toBe(401);
    const minting = { method: "POST", headers, json: { organizationId: customer.id } };
    expect((await keyward.call(`${PORTAL}/sessions`, minting)).status).toBe(401);
  });

  it("is the only way into each page: no key, console session, link or localhost bypass will do", async () => {
    const { keyward, customer, token } = await withLink();
    const local = start({ ENVIRONMENT: "development" });
    const { cookie } = await signedIn(keyward);
    const pages = app.routes.filter(({ path }) => /^\/keyward\/portal(?!\/(assets|sessions))/.test(path));
    expect(pages.length).toBeGreaterThan(10);
    for (const { method, path } of pages) {
      const target = path.replace(":id", customer.keyId);
      const replies = await Promise.all([
        keyward.call(target, { method, key: MASTER_KEY }),
        keyward.call(target, { method, headers: { cookie: `${cookie}; keyward_portal=${cookie.split(/[=;]/)[1]}` } }),
        keyward.call(target, { method, headers: { cookie: `keyward_portal=${token}` } }),
        local.call(target, { method, ip: "127.0.0.1", origin: "http://localhost" }),
      ]);
      expect(outcomes(replies), `${method} ${path}`).toEqual({ 401: 4 });
    }
  });

  it("never reaches the upstream, which cannot set it", async () => {
    const { keyward, customer, open } = await setUp();
    const { cookie } = await open();
    const planted = ["keyward_portal=x; Path=/keyward/portal", "__Host-keyward_portal=x", "theirs=2"];
    keyward.upstream.answer = () => new Response("", { headers: planted.map((value) => ["set-cookie", value]) });
    const reply = await keyward.as(customer.key).get("/books", undefined, { cookie: `theirs=1; ${cookie}` });
    expect(keyward.upstream.requests[0].headers.get("cookie")).toBe("theirs=1");
    expect(reply.headers.getSetCookie()).toEqual(["theirs=2"]);
  });
});

const minterPath = ({ minter }) => `/admin/api-keys/${minter.id}`;
const customerPath = ({ customer }) => `/admin/organizations/${customer.id}`;
const patchMinter = (patch) => (made) => made.keyward.succeed("patch", minterPath(made), patch);

const ENDINGS = {
  "its minter is revoked": (made) => made.keyward.succeed("delete", minterPath(made)),
  "its minter is rotated": (made) => made.keyward.succeed("post", `${minterPath(made)}/rotate`),
  "its minter is disabled": patchMinter({ enabled: false }),
  "its minter is demoted": patchMinter({ role: "Curator" }),
  "its minter loses a key scope": patchMinter({ scopes: [...KEY_SCOPES.slice(1), "orders.read"] }),
  "its minter loses a scope of the session's": patchMinter({ scopes: KEY_SCOPES }),
  "its minter moves to another organization": async (made) => {
    const { id } = await made.keyward.succeed("post", "/admin/organizations", { name: "Other" });
    await patchMinter({ organizationId: id })(made);
  },
  "its organization is disabled": (made) => made.customer.edit({ enabled: false }),
  "its organization is deleted": (made) => made.keyward.succeed("delete", customerPath(made)),
  "the customer signs out": (_, portal) => portal.post("/sign-out"),
};

describe("a session", () => {
  it.each(Object.keys(ENDINGS))("ends when %s, also where a replica has cached it", async (ending) => {
    const made = await setUp();
    const portal = await made.open({ scopes: ["orders.read"] });
    const far = browserWith(startKeyward({ CONSOLE_SHARED_ORIGIN: "true" }, { continent: "EU" }), portal.cookie);
    const keyward = startKeyward({ CONSOLE_SHARED_ORIGIN: "true" }, { continent: "NA" });
    expect((await far.get()).status).toBe(200);
    const edit = (patch) => keyward.succeed("patch", customerPath(made), patch);
    await ENDINGS[ending](
      { ...made, keyward, customer: { ...made.customer, edit } },
      browserWith(keyward, portal.cookie),
    );
    const { status, text } = await far.get();
    expect(status).toBe(401);
    expect(text).not.toMatch(/First key|Backend/);
  });

  it.each(Object.keys(ENDINGS))("commits no write that was under way when %s", async (ending) => {
    const made = await setUp();
    const portal = await made.open({ scopes: ["orders.read"] });
    const slow = start();
    const send = await browserWith(slow, portal.cookie).fill("/keys/new", { name: "Too late" });
    slow.storage.break("D1", async (proceed, { statements }) => {
      if (!statements.some(({ sql }) => sql.startsWith('insert into "api_keys"'))) return proceed();
      slow.storage.mend();
      await ENDINGS[ending](made, portal);
      return proceed();
    });
    expect([401, 409]).toContain((await send()).status);
    expect(await dumpD1()).not.toContain("Too late");
  });

  it("lasts an hour from when the link was used", async () => {
    const { keyward, url } = await withLink();
    advanceClock(10 * MINUTE);
    const portal = await follow(keyward, url);
    advanceClock(59 * MINUTE);
    expect((await portal.get()).status).toBe(200);
    advanceClock(MINUTE);
    expect(textOf(await portal.get())).toContain("Your session has ended");
  });

  it("says that a disabled account is so, and goes on when it is enabled again", async () => {
    const { customer, open } = await setUp();
    const portal = await open();
    await customer.edit({ enabled: false });
    expect(textOf(await portal.get())).toContain("This account is disabled");
    await customer.edit({ enabled: true });
    expect((await portal.get()).status).toBe(200);
  });

  it("that an ephemeral key minted follows that key's own minter", async () => {
    const made = await setUp();
    const { keyward, customer, minter } = made;
    const { ephemeralMasterKey } = (await keyward.as(minter.key).post("/api/admin/auth/ephemeral-master-key")).body;
    const portal = await openPortal(keyward, { organizationId: customer.id }, ephemeralMasterKey);
    expect((await portal.submit("/keys/new", { name: "Mine" })).status).toBe(200);
    await ENDINGS["its minter is revoked"](made);
    expect((await portal.get()).status).toBe(401);
  });

  it("that a JWT minted follows its profile, and ends with the token", async () => {
    const { JWT_SECRET, JWT_ISSUER: iss, JWT_AUDIENCE: aud } = AUTHORITY_SETTINGS;
    const { keyward, customer, keys } = await setUp({ settings: AUTHORITY_SETTINGS });
    const profile = await keyward.succeed("post", "/profiles", {
      name: "Pat",
      role: "Administrator",
      externalId: "pat",
    });
    const token = new SignJWT({ sub: "pat", iss, aud }).setProtectedHeader({ alg: "HS256" }).setExpirationTime("10m");
    const headers = { authorization: `Bearer ${await token.sign(new TextEncoder().encode(JWT_SECRET))}` };
    const minting = { method: "POST", headers, json: { organizationId: customer.id } };
    const portal = await follow(keyward, (await keyward.call(`${PORTAL}/sessions`, minting)).body.url);
    await portal.submit("/keys/new", { name: "Mine" });
    expect((await keys())[0]).toMatchObject({ name: "Mine", ownerId: profile.id, createdBy: `profile:${profile.id}` });
    await keyward.succeed("patch", `/profiles/${profile.id}`, { denies: ["Admin.ApiKeys.Revoke"] });
    expect((await portal.get()).status).toBe(401);
    await keyward.succeed("patch", `/profiles/${profile.id}`, { denies: [] });
    expect((await portal.get()).status).toBe(200);
    advanceClock(12 * MINUTE);
    expect((await portal.get()).status).toBe(401);
  });

  it("spends nothing of the customer's or the minter's, and ignores the minter's addresses", async () => {
    const { keyward, customer, minter, open } = await setUp({
      plan: { rateLimit: PER_MINUTE(3), quota: MONTHLY(2) },
      minter: { allowedIps: ["203.0.113.7"], rateLimit: PER_MINUTE(2), quota: MONTHLY(2) },
    });
    const portal = await open();
    expect(outcomes(await times(6, () => portal.get()))).toEqual({ 200: 6 });
    expect((await portal.submit("/keys/new", { name: "Mine" })).status).toBe(200);
    expect((await keyward.succeed("get", `/admin/api-keys/${minter.id}/usage`)).quota.used).toBe(1);
    expect(await keyward.whoami(minter.key)).toBe("200");
    expect(outcomes(await times(3, () => keyward.as(customer.key).get("/books")))).toEqual({
      200: 2,
      "429 quota_exceeded": 1,
    });
    expect(textOf(await portal.get())).toContain("Your quota is used up");
    expect(await customer.bill()).toEqual([2, 2]);
  });

  it("is held to its address's limits, even if its minter is trusted", async () => {
    const { open } = await setUp({ settings: { RATE_LIMIT_KEY_GENERATION: "2" }, minter: { trusted: true } });
    const portal = await open();
    expect(outcomes(await times(3, () => portal.submit("/keys/new", { name: "Mine" })))).toEqual({ 200: 2, 429: 1 });
  });
});

describe("the console's rules", () => {
  it("refuse another site's form, and let no other origin read a page", async () => {
    const { customer, open } = await setUp({ settings: { CORS_ALLOWED_ORIGINS: "https://app.example" } });
    const portal = await open();
    for (const headers of [CROSS_SITE, { "sec-fetch-site": "same-site" }, { origin: "https://app.example" }])
      expect((await portal.post(`/keys/${customer.keyId}/revoke`, {}, headers)).status).toBe(403);
    const { headers, text } = await portal.get("", { origin: "https://app.example" });
    expect(text).toContain("First key");
    expect(headers.get("access-control-allow-origin")).toBeNull();
    expect(headers.get("cache-control")).toBe("no-store");
    expect(headers.get("content-security-policy")).toMatch(/default-src 'none'.*frame-ancestors 'none'/);
  });

  it("keep the portal off a host that an upstream shares, and leave a link unspent there", async () => {
    const { keyward, url, open } = await withLink();
    const shared = startKeyward();
    expect(textOf(await browserWith(shared, (await open()).cookie).get())).toContain("ADMIN_HOSTNAME");
    expect((await pressContinue(shared, url)).status).toBe(403);
    await follow(keyward, url);
  });

  it("serve it only on ADMIN_HOSTNAME when that is set", async () => {
    const headers = { cookie: (await (await setUp()).open()).cookie };
    const keyward = startKeyward({ ADMIN_HOSTNAME: "keys.example.com" });
    expect((await keyward.call(PORTAL, { headers, origin: "https://keys.example.com" })).status).toBe(200);
    expect((await keyward.call(PORTAL, { headers })).outcome).toBe("401 missing_key");
  });
});
