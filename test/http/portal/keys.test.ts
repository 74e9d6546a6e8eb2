import { describe, expect, it } from "vitest";
import { outcomes, times } from "../../support/client.ts";
import { customerOn, MONTHLY, PER_MINUTE } from "../../support/customers.ts";
import { browserWith, idOf, KEY_SCOPES, openPortal, secretIn } from "../../support/portal.ts";
import { advanceClock, queryD1 } from "../../support/worker/keyward.ts";
import { start, textOf } from "../console/support.ts";
import { setUp } from "./support.ts";

const HOUR = 3_600_000;
const create = (portal, fields = {}) => portal.submit("/keys/new", { name: "Mine", ...fields });
/** With no look at the form first, as a customer could send it by hand. */
const force = (portal, path, organizationId, fields = {}) =>
  portal.post(path, {
    shown: `formId=${crypto.randomUUID().slice(0, 12)}&organizationId=${organizationId}`,
    ...fields,
  });

describe("creating a key", () => {
  it("gives it the session's role and scopes, whatever else the form holds", async () => {
    const { keyward, customer, minter, open, keys } = await setUp({ minter: { trusted: true } });
    const portal = await open({ role: "Curator", scopes: ["orders.read"] });
    const smuggled = { role: "Administrator", scopes: "orders.write", trusted: "true", organizationId: "" };
    const secret = secretIn(await create(portal, smuggled));
    expect((await keys())[0]).toMatchObject({
      ...{ id: idOf(secret), name: "Mine", role: "Curator", scopes: ["orders.read"], trusted: false },
      ...{ organizationId: customer.id, createdBy: minter.id, quota: null, expiresAt: null },
    });
    expect((await keyward.as(secret).get("/books")).status).toBe(200);
    expect(await customer.bill()).toEqual([1, 1]);
    expect((await portal.get()).text).not.toContain(secret);
  });

  it("takes the role's scopes as they were at minting, and keeps an empty list empty", async () => {
    const { keyward, customer, keys } = await setUp();
    const setScopes = (scopes) => keyward.succeed("put", "/admin/roles/Consumer", { scopes });
    const open = (terms) => openPortal(keyward, { organizationId: customer.id, ...terms });
    await setScopes(["orders.read"]);
    const [usual, empty] = [await open(), await open({ scopes: [] })];
    await setScopes(["orders.read", "orders.write", "Admin.ApiKeys.View"]);
    await create(usual);
    await create(empty);
    expect((await keys()).slice(0, 2).map(({ scopes }) => scopes)).toEqual([[], ["orders.read"]]);
  });

  it("shows a bad name again as typed, as text, and the same form then works", async () => {
    const portal = await (await setUp()).open();
    const refused = await create(portal, { name: "<" });
    expect(refused.status).toBe(400);
    expect(refused.text).toContain('value="&lt;"');
    expect(refused.text).toContain("use at least 2 characters");
    const shown = /name="shown" value="([^"]*)"/.exec(refused.text)[1].replaceAll("&amp;", "&");
    const name = '<img src=x onerror="alert(1)">';
    for (const page of [await portal.post("/keys/new", { shown, name }), await portal.get()]) {
      expect(page.text).toContain("&lt;img src=x");
      expect(page.text).not.toContain("<img");
    }
  });

  it("makes one key from a form that is sent five times at once, and one secret from a rotation", async () => {
    const { customer, open, keys } = await setUp();
    const portal = await open();
    for (const path of ["/keys/new", `/keys/${customer.keyId}/rotate`]) {
      const send = await portal.fill(path, { name: "Mine" });
      const replies = [...(await times(5, send)), await send()];
      expect(outcomes(replies)).toEqual({ 200: 1, 303: 5 });
      expect((await customer.me(replies.map(secretIn).find(Boolean))).organizationId).toBe(customer.id);
    }
    expect(await keys()).toHaveLength(2);
  });

  it("refuses a form from a page of another account", async () => {
    const { keyward, open, keys } = await setUp();
    const other = await customerOn(keyward);
    expect((await force(await open(), "/keys/new", other.id, { name: "Mine" })).status).toBe(409);
    expect(await keys()).toHaveLength(1);
  });

  it("counts toward maxKeys, even in a race, until a key is revoked", async () => {
    const { customer, open } = await setUp({ plan: { maxKeys: 3 } });
    const portal = await open();
    const forms = await times(6, () => portal.fill("/keys/new", { name: "Mine" }));
    expect(outcomes(await Promise.all(forms.map((send) => send())))).toEqual({ 200: 2, 409: 4 });
    expect(textOf(await portal.get())).toMatch(/API keys You have as many keys as your account allows/);
    await portal.submit(`/keys/${customer.keyId}/revoke`);
    expect((await create(portal)).status).toBe(200);
  });

  it("stops at 100 keys where the plan sets no number", async () => {
    const { keyward, customer, open } = await setUp();
    const hashOf = (index) => String(index).padStart(64, "0");
    const imported = (_, index) => ({
      name: "Old",
      scheme: "sha256",
      hash: hashOf(index),
      organizationId: customer.id,
    });
    await keyward.succeed("post", "/admin/api-keys/import", { keys: Array.from({ length: 98 }, imported) });
    const portal = await open();
    expect((await create(portal)).status).toBe(200);
    expect((await force(portal, "/keys/new", customer.id, { name: "Mine" })).status).toBe(409);
  });

  it("stops at 100 new secrets in 24 hours, over all sessions, and still lets a key be revoked", async () => {
    const { customer, open } = await setUp();
    const earlier = JSON.stringify(Array.from({ length: 98 }, (_, index) => `form ${index}`));
    await queryD1("insert into portal_forms select ?, value, ? from json_each(?)", customer.id, Date.now(), earlier);
    const rotate = async () => (await open()).submit(`/keys/${customer.keyId}/rotate`);
    const made = await create(await open());
    expect([made, await rotate(), await rotate(), await create(await open())].map(({ status }) => status)).toEqual([
      200, 200, 429, 429,
    ]);
    expect((await (await open()).submit(`/keys/${idOf(secretIn(made))}/revoke`)).status).toBe(303);
    advanceClock(24 * HOUR);
    expect((await rotate()).status).toBe(200);
  });
});

describe.each([
  ["with a plan", "pro"],
  ["with no plan", null],
])("what the operator set on a key, in an organization %s,", (_, planId) => {
  async function limitedBy(limits) {
    const made = await setUp();
    const { keyward, customer } = made;
    await customer.edit({ planId });
    await keyward.succeed("patch", `/admin/api-keys/${customer.keyId}`, limits);
    const portal = await made.open({ scopes: ["orders.read"] });
    return {
      ...made,
      portal,
      attempt: async () => (await force(portal, "/keys/new", customer.id, { name: "Mine" })).status,
    };
  }

  it.each([{ quota: MONTHLY(5) }, { rateLimit: PER_MINUTE(5) }, { enabled: false }])(
    "cannot be left behind by making another, or by revoking it first: %j",
    async (limits) => {
      const { customer, portal, attempt } = await limitedBy(limits);
      expect(textOf(await portal.get())).toContain("New keys cannot be created here");
      expect(await attempt()).toBe(403);
      await portal.submit(`/keys/${customer.keyId}/revoke`);
      expect(await attempt()).toBe(403);
    },
  );

  it("passes to a new key if it is an expiry or an address list, until it has expired", async () => {
    const limits = { expiresAt: new Date(Date.now() + HOUR / 2).toISOString(), allowedIps: ["192.0.2.0/24"] };
    const { customer, portal, attempt, keys } = await limitedBy(limits);
    expect(textOf(await portal.get("/keys/new"))).toMatch(/Expires.*192\.0\.2\.0\/24/);
    await portal.submit(`/keys/${customer.keyId}/revoke`);
    expect(await attempt()).toBe(200);
    expect((await keys())[0]).toMatchObject({ name: "Mine", ...limits });
    advanceClock(HOUR / 2);
    expect(await attempt()).toBe(403);
  });

  it("does not bind a customer who also has a key without it, until that one is revoked", async () => {
    const { keyward, customer, attempt, keys } = await limitedBy({ quota: MONTHLY(5) });
    await customer.addKey();
    expect(await attempt()).toBe(200);
    for (const { id, quota } of await keys()) if (!quota) await keyward.succeed("delete", `/admin/api-keys/${id}`);
    expect(await attempt()).toBe(403);
  });

  it("holds for a scope that only the limited key has", async () => {
    const { customer, open, attempt } = await limitedBy({ quota: MONTHLY(5), scopes: ["orders.read"] });
    await customer.addKey();
    expect(await attempt()).toBe(403);
    expect((await create(await open({ scopes: [] }))).status).toBe(200);
  });

  it("is not lifted by an Administrator key, or by a key whose owner is inactive", async () => {
    const { keyward, customer, attempt } = await limitedBy({ quota: MONTHLY(5) });
    const owner = await keyward.succeed("post", "/profiles", { name: "Pat", status: "inactive" });
    await customer.addKey({ role: "Administrator" });
    await customer.addKey({ ownerId: owner.id });
    expect(await attempt()).toBe(403);
  });

  it("stays through a rotation, with what has been used", async () => {
    const { keyward, customer, portal } = await limitedBy({ quota: MONTHLY(1) });
    expect((await keyward.as(customer.key).get("/books")).status).toBe(200);
    const secret = secretIn(await portal.submit(`/keys/${customer.keyId}/rotate`));
    expect((await keyward.as(secret).get("/books")).outcome).toBe("429 quota_exceeded");
  });

  it("holds if it is set while a key is being created", async () => {
    const { keyward, customer, portal } = await limitedBy({});
    const slow = start();
    const send = await browserWith(slow, portal.cookie).fill("/keys/new", { name: "Mine" });
    slow.storage.break("D1", async (proceed, { statements }) => {
      if (!statements.some(({ sql }) => sql.startsWith('insert into "api_keys"'))) return proceed();
      slow.storage.mend();
      await keyward.succeed("patch", `/admin/api-keys/${customer.keyId}`, { quota: MONTHLY(5) });
      return proceed();
    });
    expect((await send()).status).toBe(403);
  });
});

describe("changing a key", () => {
  it("renames it, rotates it with a grace and revokes it, and the audit log names the portal and its minter", async () => {
    // No lease would lapse once the clock is stopped.
    const { keyward, customer, minter, open, keys } = await setUp({ settings: { CACHE_LEASE_MS: "0" } });
    const portal = await open();
    const path = `/keys/${customer.keyId}`;
    await portal.submit(`${path}/rename`, { name: "Renamed", quota: "", enabled: "false" });
    expect((await keys())[0]).toMatchObject({ name: "Renamed", enabled: true });
    const secret = secretIn(await portal.submit(`${path}/rotate`, { graceSeconds: "600" }));
    expect([await keyward.whoami(customer.key), await keyward.whoami(secret)]).toEqual(["200", "200"]);
    advanceClock(600_000);
    expect([await keyward.whoami(customer.key), await keyward.whoami(secret)]).toEqual(["401 revoked_key", "200"]);
    expect((await portal.submit(`${path}/rotate`, { graceSeconds: "604801" })).status).toBe(400);
    await portal.submit(`${path}/revoke`);
    expect(await keyward.whoami(secret)).toBe("401 revoked_key");
    const { items } = await keyward.succeed("get", `/admin/audit?actor=${minter.id}`);
    expect(items.map(({ action, actorName }) => `${action} by ${actorName}`).reverse()).toEqual([
      "organization.portal_link by Backend",
      ...["organization.portal_sign_in", "key.update", "key.rotate", "key.revoke"].map(
        (action) => `${action} by Portal, opened by Backend`,
      ),
    ]);
  });

  it.each([
    [{ role: "Curator" }, {}],
    [{ scopes: ["orders.write"] }, { scopes: ["orders.read"] }],
    [{ scopes: ["Admin.ApiKeys.View"] }, {}],
    [{ scopes: ["orders.write"] }, { scopes: ["Admin.Roles.Edit"] }],
  ])("cannot rotate one that is stronger than the session, but can rename and revoke it: %j", async (fields, terms) => {
    const { keyward, customer } = await setUp();
    const { id, key } = await customer.addKey(fields);
    const portal = await openPortal(keyward, { organizationId: customer.id, ...terms });
    expect((await portal.get()).text).not.toContain(`${id}/rotate`);
    expect((await force(portal, `/keys/${id}/rotate`, customer.id)).status).toBe(403);
    expect(await keyward.whoami(key)).toBe("200");
    expect((await portal.submit(`/keys/${id}/rename`, { name: "Renamed" })).status).toBe(303);
    await portal.submit(`/keys/${id}/revoke`);
    expect(await keyward.whoami(key)).toBe("401 revoked_key");
  });

  it("cannot rotate one that is strengthened during the call", async () => {
    const { keyward, customer, open } = await setUp();
    const slow = start();
    const send = await browserWith(slow, (await open()).cookie).fill(`/keys/${customer.keyId}/rotate`);
    slow.storage.break("D1", async (proceed, { statements }) => {
      if (!statements.some(({ sql }) => sql.startsWith('insert into "key_secrets"'))) return proceed();
      slow.storage.mend();
      await keyward.succeed("patch", `/admin/api-keys/${customer.keyId}`, { scopes: ["Admin.ApiKeys.View"] });
      return proceed();
    });
    expect((await send()).status).toBe(403);
  });

  it("rotates a trusted key only on a plan, where trust adds nothing", async () => {
    const { customer, open } = await setUp({ minter: { trusted: true } });
    const { id } = await customer.addKey({ trusted: true });
    const portal = await open();
    expect((await portal.submit(`/keys/${id}/rotate`)).status).toBe(200);
    await customer.edit({ planId: null });
    expect((await force(portal, `/keys/${id}/rotate`, customer.id)).status).toBe(403);
  });

  it("treats an Administrator key and another customer's key as it does one that never existed", async () => {
    const { keyward, customer, minter, open } = await setUp();
    const hidden = [await customer.addKey({ role: "Administrator" }), minter, await keyward.createKey()];
    const other = await customerOn(keyward);
    const portal = await open();
    for (const action of ["rename", "rotate", "revoke"]) {
      const ask = async (id) =>
        [
          await portal.get(`/keys/${id}/${action}`),
          await force(portal, `/keys/${id}/${action}`, customer.id, { name: "Mine" }),
        ].map(({ status, text }) => [status, text]);
      const unknown = await ask("unknown");
      expect(unknown.map(([status]) => status)).toEqual([404, 404]);
      for (const id of [...hidden.map(({ id }) => id), other.keyId]) expect(await ask(id)).toEqual(unknown);
    }
    for (const { key } of [...hidden, other]) expect(await keyward.whoami(key)).toBe("200");
  });

  it("is not offered to a read-only session, and is refused, even if its keys' scopes would allow it", async () => {
    const { customer, open, keys } = await setUp();
    const before = await keys();
    const portal = await open({ readOnly: true, scopes: KEY_SCOPES });
    expect((await portal.get()).text).not.toContain("/keys/");
    for (const path of ["new", ...["rename", "rotate", "revoke"].map((action) => `${customer.keyId}/${action}`)]) {
      const reply = await force(portal, `/keys/${path}`, customer.id, { name: "Mine" });
      expect([reply.status, textOf(reply)]).toEqual([403, expect.stringContaining("This session can only view")]);
    }
    expect(await keys()).toEqual(before);
  });
});
