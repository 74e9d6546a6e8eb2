import { describe, expect, it } from "vitest";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { times } from "../../support/client.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

const KEYS = "/admin/api-keys";
const KEY_SCOPES = BUILT_IN_SCOPES.filter((scope) => scope.startsWith("Admin.ApiKeys"));

async function adminWith(keyward, scopes, fields) {
  const record = await keyward.createKey({ role: "Administrator", scopes, ...fields });
  return { ...keyward.as(record.key), ...record };
}

const profile = (keyward, fields) => keyward.succeed("post", "/profiles", { name: "Pat", ...fields });
const imported = (fields) => ({ keys: [{ hash: "a".repeat(64), scheme: "sha256", ...fields }] });

describe("nobody hands out more than they hold", () => {
  async function expectForbidden(keyward, attempts) {
    const changes = async () => (await keyward.succeed("get", "/admin/audit")).total;
    const before = await changes();
    for (const [label, attempt] of Object.entries(attempts))
      expect((await attempt()).outcome, label).toBe("403 forbidden");
    expect(await changes()).toBe(before);
  }

  it("through keys", async () => {
    const keyward = startKeyward();
    const weak = await adminWith(keyward, [...KEY_SCOPES, "a"]);
    const [strong, small, other] = [
      await keyward.createKey({ scopes: ["b"] }),
      await keyward.createKey({ scopes: ["a"] }),
      await profile(keyward),
    ];
    await expectForbidden(keyward, {
      "create with our scope": () => weak.post(KEYS, { name: "xx", scopes: ["Admin.Roles.Edit"] }),
      "create with a known scope": () => weak.post(KEYS, { name: "xx", scopes: ["b"] }),
      "create with a new scope": () => weak.post(KEYS, { name: "xx", scopes: ["new"] }),
      "create for another owner": () => weak.post(KEYS, { name: "xx", ownerId: other.id }),
      "widen itself": () => weak.patch(`${KEYS}/${weak.id}`, { scopes: [...weak.scopes, "b"] }),
      "widen another": () => weak.patch(`${KEYS}/${small.id}`, { scopes: ["b"] }),
      "give a key away": () => weak.patch(`${KEYS}/${small.id}`, { ownerId: other.id }),
      "edit a stronger key": () => weak.patch(`${KEYS}/${strong.id}`, { scopes: [] }),
      "rotate a stronger key": () => weak.post(`${KEYS}/${strong.id}/rotate`),
      "import a stronger key": () => weak.post(`${KEYS}/import`, imported({ scopes: ["b"] })),
    });
    const short = await weak.post("/api-keys", { is_admin: true });
    expect((await keyward.as(short.body.key).get("/keyward/whoami")).body.scopes).toEqual(weak.scopes);
    expect((await weak.post(`${KEYS}/${small.id}/rotate`)).status).toBe(200);
  });

  it("through profiles and externalId", async () => {
    const keyward = startKeyward();
    const weak = await adminWith(keyward, ["Admin.Users.Edit", "a"]);
    await keyward.succeed("put", "/admin/roles/Curator", { scopes: ["b"] });
    const [plain, denied, strong] = [
      await profile(keyward),
      await profile(keyward, { role: "Curator", denies: ["b"] }),
      await profile(keyward, { grants: ["b"] }),
    ];
    await expectForbidden(keyward, {
      "create an Administrator": () => weak.post("/profiles", { name: "x", role: "Administrator", externalId: "me" }),
      "create with a grant": () => weak.post("/profiles", { name: "x", grants: ["b"] }),
      "hide a grant behind a deny": () => weak.post("/profiles", { name: "x", grants: ["c"], denies: ["c"] }),
      "promote into a stronger role": () => weak.patch(`/profiles/${plain.id}`, { role: "Curator" }),
      "lift a deny": () => weak.patch(`/profiles/${denied.id}`, { denies: [] }),
      "take over the Owner": () => weak.patch("/profiles/owner", { externalId: "me" }),
      "take over a stronger profile": () => weak.patch(`/profiles/${strong.id}`, { externalId: "me" }),
      "delete a stronger profile": () => weak.delete(`/profiles/${strong.id}`),
    });
    expect((await weak.patch(`/profiles/${plain.id}`, { grants: ["a"], externalId: "me" })).status).toBe(200);
  });

  it("through roles, where Admin.Roles.Edit covers the operator's scopes only", async () => {
    const keyward = startKeyward();
    const weak = await adminWith(keyward, ["Admin.Roles.Edit"]);
    await keyward.succeed("put", "/admin/roles/Curator", { scopes: ["Keys.Verify"] });
    await expectForbidden(keyward, {
      "grant our scope": () => weak.put("/admin/roles/Consumer", { scopes: ["Admin.Settings.Edit"] }),
      "edit a stronger role": () => weak.put("/admin/roles/Curator", { scopes: [] }),
    });
    expect((await weak.put("/admin/roles/Consumer", { scopes: ["anything.new"] })).status).toBe(200);
  });

  it("by freeing a tenant's key that outlives the caller", async () => {
    const keyward = startKeyward();
    const [first, second] = await times(2, () => keyward.succeed("post", "/admin/organizations", { name: "Acme" }));
    const brief = await adminWith(keyward, [...BUILT_IN_SCOPES], { expiresAt: "2090-01-01" });
    const lasting = await adminWith(keyward, KEY_SCOPES, { organizationId: first.id });
    const other = await profile(keyward);
    const edit = (patch) => () => brief.patch(`${KEYS}/${lasting.id}`, patch);
    await expectForbidden(keyward, {
      "make it global": edit({ organizationId: null }),
      "move it": edit({ organizationId: second.id }),
      "give it another owner": edit({ ownerId: other.id }),
    });
    expect((await edit({ name: "Narrowed", scopes: KEY_SCOPES.slice(1) })()).status).toBe(200);
  });

  it("by switching on the owner of a key that the caller could not make", async () => {
    const keyward = startKeyward();
    const { id: organizationId } = await keyward.succeed("post", "/admin/organizations", { name: "Acme" });
    const tenant = await adminWith(keyward, ["Admin.Users.Edit"], { organizationId });
    const weak = await adminWith(keyward, ["Admin.Users.Edit"]);
    const [shared, own, busy] = [
      ...(await times(2, () => profile(keyward, { status: "inactive" }))),
      await profile(keyward),
    ];
    const global = await adminWith(keyward, KEY_SCOPES, { ownerId: shared.id });
    const inside = await keyward.createKey({ ownerId: own.id, organizationId });
    await keyward.createKey({ ownerId: busy.id });
    await expectForbidden(keyward, {
      "by a tenant": () => tenant.patch(`/profiles/${shared.id}`, { status: "active" }),
      "without its scopes": () => weak.patch(`/profiles/${shared.id}`, { status: "active" }),
      "or stop another's key": () => tenant.patch(`/profiles/${busy.id}`, { status: "inactive" }),
    });
    expect((await tenant.patch(`/profiles/${own.id}`, { status: "active" })).status).toBe(200);
    expect([await keyward.whoami(global.key), await keyward.whoami(inside.key)]).toEqual(["401 inactive_owner", "200"]);
  });

  it("by switching on an owner who is given a stronger key meanwhile", async () => {
    const [keyward, slow] = [startKeyward(), startKeyward()];
    const weak = await adminWith(keyward, ["Admin.Users.Edit"]);
    const { id } = await profile(keyward, { status: "inactive" });
    slow.storage.break("D1", async (proceed, { statements }) => {
      if (!statements.some(({ sql }) => sql.startsWith('update "profiles"'))) return proceed();
      slow.storage.mend();
      await adminWith(keyward, KEY_SCOPES, { ownerId: id });
      return proceed();
    });
    expect((await slow.as(weak.key).patch(`/profiles/${id}`, { status: "active" })).outcome).toBe("403 forbidden");
  });

  it("by widening a role that a JWT outside its organization follows", async () => {
    const keyward = startKeyward();
    const { id: organizationId } = await keyward.succeed("post", "/admin/organizations", { name: "Acme" });
    const tenant = await adminWith(keyward, ["Admin.Roles.Edit"], { organizationId });
    await profile(keyward, { externalId: "pat" });
    await expectForbidden(keyward, { widen: () => tenant.put("/admin/roles/Consumer", { scopes: ["a"] }) });
    expect((await tenant.put("/admin/roles/Curator", { scopes: ["a"] })).status).toBe(200);
  });

  it.each([
    ["expiresAt", "2090-01-01", ["2091-01-01", null], "2089-01-01"],
    ["allowedIps", ["203.0.113.0/24"], [["203.0.112.0/23"], ["203.0.113.7", "192.0.2.1"], []], ["203.0.113.7"]],
    [
      "rateLimit",
      { limit: 100, windowSeconds: 60 },
      [{ limit: 101, windowSeconds: 60 }, { limit: 2, windowSeconds: 1 }, null],
      { limit: 50, windowSeconds: 30 },
    ],
    [
      "quota",
      { limit: 100, period: "month" },
      [{ limit: 101, period: "month" }, { limit: 100, period: "day" }, null],
      { limit: 100, period: "total" },
    ],
  ])("by shedding its own %s", async (field, own, looserValues, tighter) => {
    const keyward = startKeyward();
    const bound = await adminWith(keyward, [...BUILT_IN_SCOPES], { [field]: own });
    const [free, consumer] = [await adminWith(keyward, KEY_SCOPES), await keyward.createKey()];
    for (const looser of looserValues) {
      await expectForbidden(keyward, {
        itself: () => bound.patch(`${KEYS}/${bound.id}`, { [field]: looser }),
        create: () => bound.post(KEYS, { name: "xx", role: "Administrator", [field]: looser }),
        import: () => bound.post(`${KEYS}/import`, imported({ role: "Administrator", [field]: looser })),
      });
    }
    await expectForbidden(keyward, {
      "short form": () => bound.post("/api-keys", { is_admin: true }),
      promote: () => bound.patch(`${KEYS}/${consumer.id}`, { role: "Administrator" }),
      rotate: () => bound.post(`${KEYS}/${free.id}/rotate`),
      "become a JWT": () => bound.patch("/profiles/owner", { externalId: "me" }),
    });
    expect((await bound.post(KEYS, { name: "xx", role: "Administrator", [field]: tighter })).status).toBe(201);
    expect((await bound.post(KEYS, { name: "A Consumer may be looser" })).status).toBe(201);
    expect((await bound.patch(`${KEYS}/${free.id}`, { enabled: false })).status).toBe(200);
    expect((await bound.patch(`${KEYS}/${free.id}`, { enabled: true })).status).toBe(403);
  });
});
