// The console over plain HTTP. What needs a browser is in test/browser.

import { SignJWT } from "jose";
import { describe, expect, test, vi } from "vitest";
import { app } from "../../../src/app.ts";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { importRowCount } from "../../../src/base/import-cost.ts";
import { DAY, HOUR } from "../../../src/base/time.ts";
import { times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, dumpD1, ORIGIN, queryD1, startKeyward } from "../../support/worker/keyward.ts";
import { adminKey, BASE, IP, signedIn, signIn, start, visitor } from "./support.ts";

/** Every console route but the sign-in and the assets. */
function privatePaths(method) {
  const paths = app.routes
    .filter((route) => route.method === method && route.path.startsWith(BASE) && !/sign-in|assets/.test(route.path))
    .map(({ path }) => path.slice(BASE.length).replace(/:id|\*/, "x"));
  expect(paths.length).toBeGreaterThan(15);
  return paths;
}

describe("sessions", () => {
  test("the cookie is confined, is stored only as a hash, and opens nothing but the console", async () => {
    const keyward = start();
    const [cookie, ...attributes] = (await signIn(keyward, ` ${MASTER_KEY}\n`)).headers.get("set-cookie").split("; ");
    expect(attributes.sort()).toEqual(["HttpOnly", "Max-Age=7200", `Path=${BASE}`, "SameSite=Strict", "Secure"]);
    expect(await dumpD1()).not.toContain(cookie.split("=")[1]);
    expect((await visitor(keyward, cookie).get("/keys")).status).toBe(200);
    for (const path of ["/admin/api-keys", "/keyward/whoami", "/books"]) {
      expect((await keyward.call(path, { headers: { cookie } })).outcome).toBe("401 missing_key");
    }
  });

  test("every route shows the sign-in page without a session, even to a key in a header", async () => {
    const { get, post } = visitor(start());
    const headers = { "x-api-key": MASTER_KEY };
    const replies = [
      ...(await Promise.all(privatePaths("GET").map((path) => get(path, headers)))),
      ...(await Promise.all(privatePaths("POST").map((path) => post(path, {}, headers)))),
    ];
    expect(replies.filter(({ status, text }) => status !== 401 || !text.includes("<h1>Sign in</h1>"))).toEqual([]);
  });

  test("a wrong key is a strike, and is not echoed", async () => {
    const keyward = start();
    const replies = await times(5, () => signIn(keyward, "a-wrong-key"));
    expect(replies.map(({ status }) => status)).toEqual([401, 401, 401, 401, 401]);
    expect(replies[0].text).not.toContain("a-wrong-key");
    expect(await keyward.whoami(MASTER_KEY, IP)).toBe("403 ip_banned");
  });

  test("a Consumer's key and a lapsed session are refused, and neither earns a ban", async () => {
    const keyward = start();
    const { key } = await keyward.createKey();
    const tab = await signedIn(keyward);
    advanceClock(2 * HOUR + 1);
    for (let attempt = 0; attempt < 6; attempt++) {
      expect(await signIn(keyward, key)).toMatchObject({
        status: 403,
        text: expect.stringContaining("Administrator role"),
      });
      expect(await tab.get("/security")).toMatchObject({
        status: 401,
        text: expect.stringContaining("session has ended"),
      });
      expect((await tab.get("/security/events", { upgrade: "websocket" })).status).toBe(401);
    }
    expect(await keyward.whoami(key, IP)).toBe("200");
  });

  test("signing out ends the session for a copy of the cookie too", async () => {
    const tab = await signedIn(start());
    expect((await tab.post("/sign-out")).headers.get("set-cookie")).toContain("Max-Age=0");
    expect((await tab.get("/keys")).status).toBe(401);
  });

  test("an ephemeral key signs in once, and the session ends with its minter", async () => {
    const keyward = start();
    const minter = await keyward.createKey({ role: "Administrator" });
    const { ephemeralMasterKey } = (await keyward.as(minter.key).post("/api/admin/auth/ephemeral-master-key")).body;
    const tab = await signedIn(keyward, ephemeralMasterKey);
    expect([(await tab.get("/keys")).status, (await signIn(keyward, ephemeralMasterKey)).status]).toEqual([200, 401]);
    await keyward.succeed("delete", `/admin/api-keys/${minter.id}`);
    expect((await tab.get("/keys")).status).toBe(401);
  });

  test("a JWT signs in, and the session ends when it expires", async () => {
    const JWT_SECRET = "a-jwt-secret-0123456789abcdef0123";
    const keyward = start({ JWT_SECRET, JWT_ISSUER: "issuer", JWT_AUDIENCE: "keyward" });
    await keyward.succeed("post", "/profiles", { name: "Ops", role: "Administrator", externalId: "ops" });
    const token = await new SignJWT({ sub: "ops", iss: "issuer", aud: "keyward" })
      .setProtectedHeader({ alg: "HS256" })
      .setExpirationTime("10m")
      .sign(new TextEncoder().encode(JWT_SECRET));
    const tab = await signedIn(keyward, token);
    expect((await tab.get("/keys")).status).toBe(200);
    advanceClock(HOUR);
    expect((await tab.get("/keys")).status).toBe(401);
  });

  test.for([
    [undefined, `${BASE}/plans`],
    [`${BASE}/provider-configs?limit=2`, `${BASE}/provider-configs?limit=2`],
    [`${BASE}/keys`, `${BASE}/plans`],
    [`//elsewhere.example${BASE}/policy`, `${BASE}/plans`],
    [`${BASE}/policy/../../../books`, `${BASE}/plans`],
  ])("asked for %s, a key that may view only settings lands on %s", async ([next = "", landing]) => {
    const keyward = start();
    const reply = await signIn(keyward, await adminKey(keyward, ["Admin.Settings.View"]), { next });
    expect(reply.headers.get("location")).toBe(landing);
  });
});

describe("access", () => {
  test("a read-only admin is refused every write", async () => {
    const keyward = start();
    const tab = await signedIn(
      keyward,
      await adminKey(
        keyward,
        BUILT_IN_SCOPES.filter((scope) => scope.endsWith(".View")),
      ),
    );
    for (const path of privatePaths("POST").filter((path) => path !== "/sign-out")) {
      expect(await tab.post(path), path).toMatchObject({
        status: 403,
        // The route for a portal link takes a View scope, and then asks for those that the link would hand out.
        text: expect.stringContaining(path.endsWith("/portal") ? "Admin.ApiKeys.Create" : "needs the scope"),
      });
    }
  });

  test("an admin with no View scope is shown no stored data", async () => {
    const keyward = start();
    const { id } = await keyward.succeed("post", "/admin/organizations", { name: "Confidential" });
    await keyward.succeed("post", "/profiles", { name: "Confidential" });
    const tab = await signedIn(
      keyward,
      await adminKey(
        keyward,
        BUILT_IN_SCOPES.filter((scope) => !scope.endsWith(".View")),
      ),
    );
    const open = [];
    for (const path of privatePaths("GET")) {
      const { status, text } = await tab.get(`${path.replace("/x/", `/${id}/`)}?provider=a&name=b`);
      expect(text).not.toContain("Confidential");
      if (status !== 403) open.push(path);
    }
    expect(open.sort()).toEqual([
      "",
      "/ip-rules/new",
      "/keys/import",
      "/keys/new",
      "/keys/revoke",
      "/keys/revoke-all",
      "/organizations/new",
      "/plans/new",
      "/profiles/new",
      "/provider-configs/delete",
      "/provider-configs/reencrypt",
      "/provider-configs/set",
      "/search",
      "/security/ban",
      "/x",
    ]);
  });

  test("the console hands out no more than its caller holds", async () => {
    const keyward = start();
    const tab = await signedIn(keyward, await adminKey(keyward, ["Admin.ApiKeys.Create"]));
    const reply = await tab.post("/keys/new", { name: "Stronger", role: "Administrator", scopes: "Admin.Users.Edit" });
    expect(reply).toMatchObject({ status: 403, text: expect.stringContaining('value="Stronger"') });
    expect(await queryD1("select name from api_keys")).toHaveLength(1);
  });

  test.for([{ origin: "https://app.example.com" }, { origin: "null" }, { "sec-fetch-site": "same-site" }])(
    "with %o, every POST and the feed are refused ahead of the decision",
    async (headers) => {
      const keyward = start({ CORS_ALLOWED_ORIGINS: "https://app.example.com" });
      const tab = await signedIn(keyward);
      const replies = [await tab.get("/security/events", { upgrade: "websocket", ...headers })];
      for (const path of [...privatePaths("POST"), ...Array(6).fill("/sign-in")]) {
        replies.push(await tab.post(path, { name: "Planted", secret: "a-wrong-key" }, headers));
      }
      expect(replies.filter(({ status, headers }) => status !== 403 || headers.has("ratelimit"))).toEqual([]);
      expect(await dumpD1()).not.toContain("Planted");
      const page = await tab.get("/keys", headers);
      expect([page.status, page.headers.get("access-control-allow-origin")]).toEqual([200, null]);
    },
  );

  test("the feed closes when the session's key is revoked", async () => {
    const keyward = start();
    const { id, key } = await keyward.createKey({ role: "Administrator" });
    const { cookie } = await signedIn(keyward, key);
    const { webSocket } = await keyward.send(`${BASE}/security/events`, {
      headers: { cookie, upgrade: "websocket", origin: ORIGIN },
    });
    const closed = new Promise((resolve) => webSocket.addEventListener("close", resolve));
    webSocket.accept();
    await keyward.succeed("delete", `/admin/api-keys/${id}`);
    expect((await closed).code).toBe(1008);
  });

  test.for([
    [{}, 403],
    [{ CONSOLE_SHARED_ORIGIN: "true" }, 303],
    [{ ADMIN_HOSTNAME: new URL(ORIGIN).hostname }, 303],
    [{ ENVIRONMENT: "development" }, 303],
    [{ UPSTREAM: undefined }, 303],
  ])("with the settings %o, signing in answers %i", async ([settings, status]) => {
    expect((await signIn(startKeyward(settings), MASTER_KEY)).status).toBe(status);
  });

  test("on an origin shared with the upstream, even a live session gets only the explanation", async () => {
    const { cookie } = await signedIn(start());
    const tab = visitor(startKeyward(), cookie);
    for (const reply of [await tab.get("/keys"), await tab.post("/organizations/new", { name: "Planted" })]) {
      expect(reply).toMatchObject({
        status: 403,
        text: expect.stringMatching(/ADMIN_HOSTNAME.*CONSOLE_SHARED_ORIGIN/),
      });
    }
  });

  test("only a keyless browser is sent from the API's key list to the console", async () => {
    const keyward = start();
    const headers = { accept: "text/html,*/*;q=0.8" };
    expect((await keyward.call("/admin/api-keys", { headers })).headers.get("location")).toBe(`${BASE}/keys`);
    expect((await keyward.call("/admin/api-keys", { headers, key: MASTER_KEY })).body).toMatchObject({ items: [] });
    expect((await keyward.call("/admin/api-keys")).outcome).toBe("401 missing_key");
  });
});

describe("limits and faults", () => {
  test("browsing neither meets the general limit nor uses it up", async () => {
    const keyward = start({ RATE_LIMIT_MAX_REQUESTS: "2", RATE_LIMIT_KEY_GENERATION: "1" });
    const tab = await signedIn(keyward);
    const replies = await times(70, (index) => tab.get(["/keys", "/keys/new", "/assets/console.css"][index % 3]));
    expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([200]));
    expect(await keyward.whoami(MASTER_KEY, IP)).toBe("200");
  });

  test("creating, rotating and importing share key_generation, and a refused form is kept", async () => {
    const tab = await signedIn(start({ RATE_LIMIT_KEY_GENERATION: "1" }));
    expect((await tab.post("/keys/new", { name: "First" })).status).toBe(200);
    for (const path of ["/keys/new", "/keys/x/rotate", "/keys/import/confirm"]) {
      const reply = await tab.post(path, { name: "Second" });
      expect(reply).toMatchObject({ status: 429, text: expect.stringContaining('name="name" value="Second"') });
      expect(Number(reply.headers.get("retry-after"))).toBeGreaterThan(0);
    }
    expect((await tab.post("/keys/import")).text).toContain("Choose a file.");
  });

  test("a body that is too large, or is no form, is refused with the cause", async () => {
    const tab = await signedIn(start());
    const large = await tab.post("/organizations/new", { name: "x".repeat(300_000) });
    expect(large).toMatchObject({ status: 413, text: expect.stringContaining("256 KB") });
    const json = await tab.post("/organizations/new", { name: "x" }, { "content-type": "application/json" });
    expect(json).toMatchObject({ status: 400, text: expect.stringContaining("not a form") });
  });

  test("a provider secret is not sent back with a refusal", async () => {
    const keyward = start({ SECRETS_KEY: undefined });
    const fields = { provider: "weather", name: "token", secret: "a-paid-credential", isSecret: "true" };
    const refused = await (await signedIn(keyward)).post("/provider-configs/set", fields);
    const signedOut = await visitor(keyward).post("/provider-configs/set", fields);
    expect([refused.status, signedOut.status]).toEqual([400, 401]);
    expect(refused.text + signedOut.text).not.toContain("a-paid-credential");
  });

  test("when the database is down, a page is a 503 and the session is kept", async () => {
    const keyward = start({ CACHE_LEASE_MS: "0" });
    const tab = await signedIn(keyward);
    vi.spyOn(console, "error").mockImplementation(() => {});
    keyward.storage.break("D1");
    const { status, headers } = await tab.get("/keys");
    expect([status, headers.get("set-cookie")]).toEqual([503, null]);
  });

  test("pages and refusals carry a strict policy and are never stored; a versioned asset is", async () => {
    const tab = await signedIn(start());
    const pages = [await tab.get("/keys"), await tab.get("/sign-in"), await tab.get("/keys/missing")];
    for (const { headers } of pages) {
      expect(headers.get("content-security-policy")).toMatch(
        /^default-src 'none'.*form-action 'self'.*frame-ancestors 'none'/,
      );
      expect(headers.get("content-security-policy")).not.toMatch(/unsafe|http|\*/);
      expect(headers.get("cache-control")).toBe("no-store");
    }
    const [script] = /\/assets\/console\.js\?v=\w+/.exec(pages[0].text);
    expect((await tab.get(script)).headers.get("cache-control")).toContain("immutable");
    expect((await tab.get(`${script}0`)).headers.get("cache-control")).toBe("no-store");
  });
});

test("at 15:00 in UTC-7, a key that expires today works until that day ends there", async () => {
  const keyward = start();
  const evening = Date.parse("2090-06-15T15:00:00-07:00");
  advanceClock(evening - Date.now());
  const tab = await signedIn(keyward, MASTER_KEY, "America/Phoenix");
  const { text } = await tab.post("/keys/new", { name: "Today", expiresAt: "2090-06-15", enabled: "true" });
  const [key] = /kw_\w{12}_\w+/.exec(text);
  advanceClock(9 * HOUR - 2);
  expect(await keyward.whoami(key)).toBe("200");
  advanceClock(2);
  expect(await keyward.whoami(key)).toBe("401 expired_key");
});

describe("the audit export", () => {
  const fillLog = (count, firstAt, stepMs) =>
    queryD1(
      `with recursive n(i) as (select 0 union all select i + 1 from n where i + 1 < ?)
       insert into audit_log (id, at, action, actor, details) select 'row' || i, ? + i * ?, 'key.update', 'someone', '{}' from n`,
      ...[count, firstAt, stepMs],
    );
  const linesOf = ({ text }) => text.trimEnd().split("\r\n");

  test.for([
    [10_000, "keyward-audit.csv", /^"20.*"key.update"/],
    [10_001, "keyward-audit-partial.csv", /^"Cut short/],
  ])("of %i entries takes under 50 queries and is named %s", async ([count, fileName, lastLine]) => {
    const keyward = start({ CACHE_LEASE_MS: "0" });
    const tab = await signedIn(keyward);
    await fillLog(count, Date.now() - DAY, 1);
    keyward.storage.clear();
    const reply = await tab.get("/audit/export?action=key");
    expect(keyward.storage.calls.flatMap(({ statements = [] }) => statements).length).toBeLessThan(50);
    expect(reply.headers.get("content-disposition")).toContain(fileName);
    expect(linesOf(reply).filter((line) => line.includes("key.update"))).toHaveLength(10_000);
    expect(linesOf(reply).at(-1)).toMatch(lastLine);
  });

  test("takes its dates in the viewer's zone", async () => {
    const tab = await signedIn(start(), MASTER_KEY, "Asia/Tokyo");
    await fillLog(72, Date.parse("2020-01-01T00:00:00Z"), HOUR);
    const stamps = linesOf(await tab.get("/audit/export?from=2020-01-02&to=2020-01-02")).map((line) =>
      line.slice(1, 14),
    );
    expect([stamps.length, stamps[1], stamps.at(-1)]).toEqual([25, "2020-01-02T14", "2020-01-01T15"]);
  });

  test.for([
    ["=1+1", "'=1+1"],
    ["+1", "'+1"],
    ["-1", "'-1"],
    ["@SUM(A1)", "'@SUM(A1)"],
    ["a;=1+1", "a;'=1+1"],
    ["a\n=1+1", "a\n'=1+1"],
    ['Plain "name", well-formed', 'Plain ""name"", well-formed'],
  ])("writes the name %j as %j", async ([name, cell]) => {
    const keyward = start();
    const tab = await signedIn(keyward, (await keyward.createKey({ name, role: "Administrator" })).key);
    expect((await tab.get("/audit/export?action=console")).text).toContain(`,"${cell}",`);
  });
});

describe("import", () => {
  const upload = (text) => {
    const fields = new FormData();
    fields.set("file", new File([text], "keys.csv"));
    return fields;
  };
  const exportOf = (count, role = () => "Consumer") =>
    [
      "label,hashed_key,role",
      ...Array.from(
        { length: count },
        (_, index) => `Key ${index},${index.toString(16).padStart(4, "0").repeat(16)},${role(index)}`,
      ),
    ].join("\n");

  test("a preview says how many rows the import writes", async () => {
    const { text } = await (await signedIn(start())).post("/keys/import", upload(exportOf(3)));
    expect(text).toContain(`writes about ${importRowCount(3)} rows`);
  });

  test("an export with no roles makes Administrators, unless a default role is chosen", async () => {
    const tab = await signedIn(start());
    for (const [digit, defaultRole] of [
      ["a", ""],
      ["b", "Consumer"],
    ]) {
      const fields = upload(`hashed_key\n${digit.repeat(64)}`);
      fields.set("defaultRole", defaultRole);
      await tab.post("/keys/import/confirm", fields);
    }
    expect(await queryD1("select role from api_keys order by seq")).toEqual([
      { role: "Administrator" },
      { role: "Consumer" },
    ]);
  });

  test("a file of keys in plain text is left to the CLI, and is not sent back", async () => {
    const dump = '{"consumers":[{"keyauth_credentials":[{"key":"hush"}]}]}';
    const { status, text } = await (await signedIn(start())).post("/keys/import", upload(dump));
    expect([status, text]).toEqual([400, expect.stringContaining("keyward keys import")]);
    expect(text).not.toContain(btoa(dump));
  });

  test("1,000 keys are saved, and a second preview finds them present", async () => {
    const tab = await signedIn(start());
    const saved = await tab.post("/keys/import/confirm", upload(exportOf(1000)));
    expect(saved.headers.get("location")).toContain("count=1000");
    expect((await tab.post("/keys/import", upload(exportOf(1000)))).text).toContain(
      "0 to import, 1,000 already present",
    );
  });

  test.for([
    ["too many keys", () => exportOf(1001), /up to 1,000 keys.*keyward keys import/],
    ["too many bytes", () => "x".repeat(2_200_000), /2 MB.*keyward keys import/],
    ["a bad value", () => exportOf(3, (index) => (index === 1 ? "Boss" : "Consumer")), /row 3, column role/],
    ["no content", () => "", /The file is empty/],
  ])("a file with %s is refused, and nothing is written", async ([, text, reason]) => {
    const tab = await signedIn(start());
    expect(await tab.post("/keys/import/confirm", upload(text()))).toMatchObject({
      status: 400,
      text: expect.stringMatching(reason),
    });
    expect(await queryD1("select id from api_keys")).toEqual([]);
  });

  test("a row that grants more than the caller holds is named in the preview", async () => {
    const keyward = start();
    const tab = await signedIn(keyward, await adminKey(keyward, ["Admin.ApiKeys.Create"]));
    const reply = await tab.post(
      "/keys/import",
      upload(`Name,KeyHash,Scopes\n\nStrong,${"a".repeat(64)},Admin.Users.Edit`),
    );
    expect(reply).toMatchObject({ status: 403, text: expect.stringContaining("Row 3: You cannot grant") });
  });
});
