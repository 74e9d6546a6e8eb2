import { expect, it } from "vitest";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { queryD1, startKeyward } from "../../support/worker/keyward.ts";

/** Each check as "status: detail", by name. */
async function findings(keyward, origin) {
  const { body } = await keyward.call("/keyward/diagnostics", { key: MASTER_KEY, origin });
  return Object.fromEntries(body.checks.map(({ name, status, detail }) => [name, `${status}: ${detail}`]));
}

it("finds nothing in a sound deployment, and needs the scope for settings", async () => {
  const keyward = startKeyward({ DAILY_WRITE_BUDGET: "50000", CONDUIT_LOG_LEVEL: "warn" });
  const { bindings, ...rest } = await findings(keyward);
  expect(Object.values(rest).filter((finding) => !finding.startsWith("pass"))).toEqual([]);
  expect(rest["storage KEYWARD_DB"]).toMatch(/in \d+ ms/);
  const scopes = BUILT_IN_SCOPES.filter((scope) => scope !== "Admin.Settings.View");
  const { key } = await keyward.createKey({ role: "Administrator", scopes });
  expect((await keyward.as(key).get("/keyward/diagnostics")).outcome).toBe("403 forbidden");
});

it("names a storage that is down, a missing binding and a missing budget", async () => {
  const keyward = startKeyward({
    KEYWARD_REPLICA: undefined,
    KEYWARD_KV: { get: () => Promise.reject(new Error("down")) },
  });
  expect(await findings(keyward)).toMatchObject({
    "storage KEYWARD_KV": expect.stringMatching(/^fail/),
    "storage KEYWARD_LIMITER": expect.stringMatching(/^pass/),
    bindings: expect.stringMatching(/^warn.*name = "KEYWARD_REPLICA".*\[exports\.Replica\]/s),
    "write budget": expect.stringMatching(/^warn.*50000/),
  });
});

it("names settings that are misspelt, unknown or local, and shows no value", async () => {
  expect((await findings(startKeyward({ MY_OWN: "x" })))["setting names"]).toMatch(/^warn.*MY_OWN/);
  // The binding carries the default upstream's requests, so nothing is sent to these addresses.
  const jwt = { JWT_JWKS_URL: "https://192.0.2.1/keys", JWT_ISSUER: "issuer", JWT_AUDIENCE: "audience" };
  const keyward = startKeyward({ SECRET_KEY: "hush-hush", ENVIRONMENT: "development", ...jwt });
  const found = await findings(keyward);
  expect(found["setting names"]).toBe("fail: SECRET_KEY has no effect: rename it SECRETS_KEY.");
  expect(found["local-only settings"]).toMatch(/^fail: ENVIRONMENT.*JWT_JWKS_URL names a bare IP/);
  expect(JSON.stringify(found)).not.toContain("hush");
  expect((await findings(keyward, "http://localhost"))["local-only settings"]).toMatch(/^warn/);
});

it.each([
  ["throws", () => Promise.reject(new Error("refused")), /^fail.*no answer/],
  ["is behind Cloudflare's error page", () => new Response(null, { status: 522 }), /^fail.*522/],
  ["asks for its secret", () => new Response(null, { status: 401 }), /^pass.*401/],
])("judges an upstream that %s", async (_, answer, expected) => {
  const keyward = startKeyward();
  keyward.upstream.answer = answer;
  expect((await findings(keyward)).upstream).toMatch(expected);
});

it("finds the upstream's paths that ours hide, without sending it a secret", async () => {
  const keyward = startKeyward();
  await keyward.succeed("put", "/admin/provider-configs/shop/token", { value: "hush-hush" });
  await keyward.setPolicy([
    { path: "/profiles/:user" },
    { path: "/admin/*" },
    { path: "/*", inject: { "X-Token": "shop/token" } },
  ]);
  keyward.upstream.answer = ({ url }) => new Response(null, { status: url.endsWith("/health") ? 200 : 404 });
  expect((await findings(keyward))["hidden paths"]).toMatch(
    /^warn: Keyward answers \/health, \/profiles\/:user itself.*ADMIN_HOSTNAME/,
  );
  const sent = keyward.upstream.requests.map(({ method, headers }) => `${method} ${[...headers.keys()]}`);
  expect([...new Set(sent)]).toEqual(["HEAD user-agent"]);
  const apart = startKeyward({ ADMIN_HOSTNAME: "admin.example.com" });
  expect((await findings(apart, "https://admin.example.com"))["hidden paths"]).toMatch(/^pass/);
});

it("names a shadowed rule, and what the policy needs and lacks", async () => {
  const keyward = startKeyward();
  await keyward.setPolicy([
    { path: "/books/*" },
    { path: "/books/:id", role: "Curator", inject: { "X-Token": "shop/token" } },
  ]);
  await queryD1("update policy set document = json_set(document, '$.rules[0].upstream', 'gone')");
  expect(await findings(startKeyward())).toMatchObject({
    "shadowed rules": expect.stringMatching(
      /^warn: Rule 2 \(\/books\/:id\) never applies, because rule 1 \(\/books\/\*\)/,
    ),
    "policy references": expect.stringMatching(/^fail.*"gone".*shop\/token, which does not exist/),
  });
});
