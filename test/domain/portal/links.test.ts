import { describe, expect, it } from "vitest";
import { KEY_SCOPES, mint } from "../../support/portal.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, dumpD1, ORIGIN, startKeyward } from "../../support/worker/keyward.ts";

const SESSIONS = "/keyward/portal/sessions";

async function start(settings = { CONSOLE_SHARED_ORIGIN: "true" }) {
  const keyward = startKeyward(settings);
  const { id: organizationId } = await keyward.succeed("post", "/admin/organizations", { name: "Acme" });
  const minter = async (scopes, fields = {}) => {
    const { key } = await keyward.createKey({ role: "Administrator", scopes, ...fields });
    return (terms = {}) => keyward.as(key).post(SESSIONS, { organizationId, ...terms });
  };
  return { keyward, organizationId, minter };
}

describe("minting a link", () => {
  it("gives an address on the caller's origin that lasts 15 minutes, and stores only its hash", async () => {
    const { keyward, organizationId } = await start();
    advanceClock(0);
    const { status, body } = await keyward.admin.post(SESSIONS, { organizationId });
    expect(status).toBe(201);
    expect(body).toEqual({ url: expect.any(String), expiresAt: new Date(Date.now() + 15 * 60_000).toISOString() });
    const url = new URL(body.url);
    expect(url.origin + url.pathname).toBe(`${ORIGIN}/keyward/portal/open`);
    expect(await dumpD1()).not.toContain(url.searchParams.get("token").slice(-20));
  });

  it("promises no more time than the minter has", async () => {
    const { minter } = await start();
    const expiresAt = new Date(Date.now() + 5 * 60_000).toISOString();
    expect((await (await minter(KEY_SCOPES, { expiresAt }))()).body.expiresAt).toBe(expiresAt);
  });

  it.each(KEY_SCOPES)("needs %s", async (scope) => {
    const { minter } = await start();
    const { outcome, body } = await (await minter(KEY_SCOPES.filter((other) => other !== scope)))();
    expect(outcome).toBe("403 forbidden");
    expect(body.detail).toContain(scope);
  });

  it("needs only View for a read-only session, whatever the role holds", async () => {
    const { keyward, minter } = await start();
    await keyward.succeed("put", "/admin/roles/Consumer", { scopes: ["orders.read"] });
    expect((await (await minter(["Admin.ApiKeys.View"]))({ readOnly: true })).status).toBe(201);
  });

  it("needs the scopes that the keys will get, named or the role's", async () => {
    const { keyward, minter } = await start();
    await keyward.succeed("put", "/admin/roles/Curator", { scopes: ["orders.write"] });
    const ask = await minter([...KEY_SCOPES, "orders.read"]);
    expect((await ask({ scopes: ["orders.read"] })).status).toBe(201);
    expect((await ask({ role: "Curator", scopes: [] })).status).toBe(201);
    for (const terms of [{ scopes: ["orders.write"] }, { role: "Curator" }])
      expect((await ask(terms)).body.detail).toContain("you lack the scope orders.write");
  });

  it("needs the Administrator role", async () => {
    const { minter } = await start();
    expect((await (await minter(KEY_SCOPES, { role: "Curator" }))()).outcome).toBe("403 forbidden");
  });

  it("keeps a caller in an organization to its own, and does not show which others exist", async () => {
    const { keyward, organizationId, minter } = await start();
    const other = await keyward.succeed("post", "/admin/organizations", { name: "Other" });
    const ask = await minter(KEY_SCOPES, { organizationId });
    expect((await ask()).status).toBe(201);
    const refused = await ask({ organizationId: other.id });
    expect(refused.outcome).toBe("403 forbidden");
    expect((await ask({ organizationId: "unknown" })).text).toBe(refused.text);
  });

  it.each([
    [{ role: "Administrator" }, "role"],
    [{ role: " administrator" }, "role"],
    [{ returnUrl: "javascript:alert(1)" }, "returnUrl"],
    [{ returnUrl: " JavaScript://example.com/%0aalert(1)" }, "returnUrl"],
    [{ returnUrl: "data:text/html,x" }, "returnUrl"],
    [{ returnUrl: "//example.com" }, "returnUrl"],
    [{ returnUrl: "https://user:password@example.com" }, "returnUrl"],
    [{ returnUrl: `https://example.com/${"a".repeat(2048)}` }, "returnUrl"],
    [{ organizationId: "unknown" }, "organizationId"],
    [{ readonly: true }, "readonly"],
  ])("refuses bad input, and names the field (%#)", async (terms, field) => {
    const { keyward, organizationId } = await start();
    const { outcome, body } = await keyward.admin.post(SESSIONS, { organizationId, ...terms });
    expect([outcome, body.errors[0].field]).toEqual(["400 invalid_request", field]);
  });

  it("refuses a disabled organization", async () => {
    const { keyward, organizationId } = await start();
    await keyward.succeed("patch", `/admin/organizations/${organizationId}`, { enabled: false });
    const { outcome, body } = await keyward.admin.post(SESSIONS, { organizationId });
    expect([outcome, body.detail]).toEqual(["409 conflict", expect.stringContaining("disabled")]);
  });
});

describe("beside an upstream", () => {
  it("says which setting is missing when no link would work", async () => {
    const { keyward, organizationId } = await start({});
    const { outcome, body } = await keyward.admin.post(SESSIONS, { organizationId });
    expect([outcome, body.detail]).toEqual(["409 conflict", expect.stringMatching(/ADMIN_HOSTNAME.*CONSOLE_SHARED/)]);
  });

  it("mints for ADMIN_HOSTNAME", async () => {
    const { organizationId } = await start();
    const keyward = startKeyward({ ADMIN_HOSTNAME: "keys.example.com" });
    const call = { method: "POST", key: MASTER_KEY, json: { organizationId }, origin: "https://keys.example.com" };
    expect((await keyward.call(SESSIONS, call)).body.url).toMatch(/^https:\/\/keys\.example\.com\/keyward\/portal\//);
  });

  it("needs no setting when there is none", async () => {
    const { keyward, organizationId } = await start({ UPSTREAM: undefined });
    expect(await mint(keyward, { organizationId })).toContain("/keyward/portal/open");
  });
});
