import { describe, expect, it } from "vitest";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { outcomes, times } from "../../support/client.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

const KEYS = "/admin/api-keys";

async function adminWith(keyward, scopes, fields) {
  const record = await keyward.createKey({ role: "Administrator", scopes, ...fields });
  return { ...keyward.as(record.key), ...record };
}

const profile = (keyward, fields) => keyward.succeed("post", "/profiles", { name: "Pat", ...fields });
const imported = (fields) => ({ keys: [{ hash: "a".repeat(64), scheme: "sha256", ...fields }] });

describe("scopes", () => {
  it("join the catalogue, which Administrator always holds whole", async () => {
    const keyward = startKeyward();
    await keyward.succeed("put", "/admin/roles/curator", { scopes: ["orders.write"] });
    await keyward.createKey({ scopes: ["orders.read"] });
    expect((await keyward.succeed("get", "/admin/roles")).items).toEqual([
      { role: "Administrator", scopes: [...BUILT_IN_SCOPES, "orders.read", "orders.write"] },
      { role: "Curator", scopes: ["orders.write"] },
      { role: "Consumer", scopes: [] },
    ]);
    expect((await keyward.admin.put("/admin/roles/Administrator", { scopes: [] })).status).toBe(409);
  });

  it("default to what the caller, the role and the owner all hold", async () => {
    const keyward = startKeyward();
    await keyward.succeed("put", "/admin/roles/Curator", { scopes: ["a", "b", "orders.write"] });
    const owner = await profile(keyward, { role: "Curator", grants: ["extra"], denies: ["orders.write"] });
    expect(owner.effectiveScopes).toEqual(["a", "b", "extra"]);
    const fields = { name: "Snapshot", role: "Curator", ownerId: owner.id, scopes: [] };
    expect((await keyward.createKey(fields)).scopes).toEqual(["a", "b"]);
    const narrow = await adminWith(keyward, ["Admin.ApiKeys.Create", "Admin.Users.Edit", "b", "extra"]);
    expect((await narrow.post(KEYS, fields)).body.scopes).toEqual(["b"]);
  });

  it("default to more than a caller may name, up to 128 KB of names", async () => {
    const keyward = startKeyward();
    const addScopes = async (count, length) => {
      for (let first = 0; first < count; first += 200) {
        const size = Math.min(200, count - first);
        await keyward.createKey({ scopes: await times(size, (index) => `${first + index}`.padStart(length, "s")) });
      }
    };
    await addScopes(186, 8);
    const { key } = await keyward.succeed("post", "/api-keys", { is_admin: true });
    expect((await keyward.as(key).get("/keyward/whoami")).body.scopes).toHaveLength(BUILT_IN_SCOPES.length + 186);
    expect((await keyward.admin.post(`${KEYS}/import`, imported({ role: "Administrator" }))).body.imported).toBe(1);
    await addScopes(1020, 128);
    expect((await keyward.admin.post("/api-keys", { is_admin: true })).body.detail).toMatch(
      /128 KB.*\/admin\/api-keys/,
    );
  });

  it("do not follow the role or the owner afterwards, though a key stops with its owner", async () => {
    const keyward = startKeyward();
    const owner = await profile(keyward);
    const keys = [
      await keyward.createKey({ ownerId: owner.id }),
      await keyward.createKey({ ownerId: owner.id, role: "Curator", scopes: ["a"] }),
    ];
    const identities = () =>
      Promise.all(keys.map(async ({ key }) => (await keyward.as(key).get("/keyward/whoami")).body));
    const before = await identities();
    expect(before).toMatchObject([
      { role: "Consumer", scopes: [], ownerId: owner.id },
      { role: "Curator", scopes: ["a"] },
    ]);

    await keyward.succeed("put", "/admin/roles/Consumer", { scopes: ["new"] });
    for (const patch of [{ role: "Administrator" }, { role: "Consumer", denies: ["a"] }]) {
      await keyward.succeed("patch", `/profiles/${owner.id}`, patch);
      expect(await identities()).toEqual(before);
    }
    await keyward.succeed("patch", `/profiles/${owner.id}`, { status: "inactive" });
    expect((await identities()).map(({ code }) => code)).toEqual(["inactive_owner", "inactive_owner"]);
    await keyward.succeed("patch", `/profiles/${owner.id}`, { status: "active" });
    expect(await identities()).toEqual(before);
  });
});

describe("profiles", () => {
  it("keep the Owner, and the last active Administrator", async () => {
    const { admin, succeed } = startKeyward();
    expect((await succeed("get", "/profiles")).items).toMatchObject([
      { id: "owner", role: "Administrator", status: "active" },
    ]);
    expect((await admin.delete("/profiles/owner")).status).toBe(409);
    for (const patch of [{ role: "Curator" }, { status: "inactive" }])
      expect((await admin.patch("/profiles/owner", patch)).status).toBe(409);
  });

  it("keep the Owner an Administrator, even when there is another", async () => {
    const keyward = startKeyward();
    await profile(keyward, { role: "Administrator" });
    expect((await keyward.admin.patch("/profiles/owner", { role: "Curator" })).outcome).toBe("409 conflict");
    expect((await keyward.createKey({ role: "Administrator" })).scopes).toEqual([...BUILT_IN_SCOPES]);
  });

  it("cannot lose the last two Administrators to two calls at once", async () => {
    const [first, second] = [startKeyward(), startKeyward()];
    const other = await profile(first, { role: "Administrator" });
    const replies = await Promise.all([
      first.admin.patch("/profiles/owner", { status: "inactive" }),
      second.admin.delete(`/profiles/${other.id}`),
    ]);
    expect(replies.filter(({ status }) => status === 409)).toHaveLength(1);
    const { items } = await first.succeed("get", "/profiles");
    expect(items.filter(({ role, status }) => role === "Administrator" && status === "active")).toHaveLength(1);
  });

  it("go only once their keys are revoked, which keep the name", async () => {
    const keyward = startKeyward();
    const { id } = await profile(keyward);
    const key = await keyward.createKey({ ownerId: id });
    expect((await keyward.admin.delete(`/profiles/${id}`)).status).toBe(409);
    await keyward.succeed("delete", `${KEYS}/${key.id}`);
    await keyward.succeed("delete", `/profiles/${id}`);
    expect(await keyward.succeed("get", `${KEYS}/${key.id}`)).toMatchObject({ ownerId: id, ownerName: "Pat" });
    expect(await keyward.whoami(key.key)).toBe("401 revoked_key");
  });

  it("do not share an externalId", async () => {
    const { admin } = startKeyward();
    expect(outcomes(await times(2, () => admin.post("/profiles", { name: "Pat", externalId: "same" })))).toEqual({
      201: 1,
      "409 conflict": 1,
    });
  });
});

describe("organizations", () => {
  const organization = (keyward, name) => keyward.succeed("post", "/admin/organizations", { name });

  it("confine their own admin keys", async () => {
    const keyward = startKeyward();
    const [ours, theirs] = [await organization(keyward, "Ours"), await organization(keyward, "Theirs")];
    const admin = await adminWith(keyward, [...BUILT_IN_SCOPES], { organizationId: ours.id });
    const outsiders = [await keyward.createKey({ organizationId: theirs.id }), await keyward.createKey()];

    const made = (await admin.post(KEYS, { name: "Inside" })).body;
    expect(made).toMatchObject({ organizationId: ours.id, organizationName: "Ours" });
    expect((await admin.get(KEYS)).body.total).toBe(2);
    expect((await admin.get("/admin/organizations")).body.items).toEqual([ours]);
    for (const { id, key, organizationId } of outsiders) {
      const path = `${KEYS}/${id}`;
      const replies = [
        admin.get(path),
        admin.get(`${path}/usage`),
        admin.patch(path, {}),
        admin.post(`${path}/rotate`),
        admin.delete(path),
        admin.post(`${KEYS}/revoke`, { key }),
      ];
      expect(outcomes(await Promise.all(replies))).toEqual({ "404 not_found": 6 });
      expect((await admin.post(KEYS, { name: "Outside", organizationId })).status).toBe(403);
      expect((await admin.patch(`${KEYS}/${admin.id}`, { organizationId })).status).toBe(403);
    }
    expect((await admin.delete(`/admin/organizations/${theirs.id}`)).status).toBe(404);
    expect((await admin.post("/profiles", { name: "Outside", externalId: "me" })).status).toBe(403);
    expect((await admin.delete(`${KEYS}?confirm=all`)).body).toEqual({ revoked: 2 });
    for (const { key } of outsiders) expect(await keyward.whoami(key)).toBe("200");
  });

  it("take their keys with them, which stay refused as revoked with no strike", async () => {
    const keyward = startKeyward();
    const { id } = await organization(keyward, "Acme");
    const [inside, outside] = [await keyward.createKey({ organizationId: id }), await keyward.createKey()];
    await keyward.succeed("patch", `/admin/organizations/${id}`, { name: "Acme Ltd" });
    expect((await keyward.succeed("get", `${KEYS}?organizationId=${id}`)).items).toMatchObject([
      { organizationName: "Acme Ltd" },
    ]);
    expect(await keyward.whoami(inside.key)).toBe("200");
    await keyward.succeed("delete", `/admin/organizations/${id}`);
    expect((await keyward.admin.get(`${KEYS}/${inside.id}`)).status).toBe(404);
    for (let use = 0; use < 6; use++) expect(await keyward.whoami(inside.key)).toBe("401 revoked_key");
    expect(await keyward.whoami(outside.key)).toBe("200");
  });
});
