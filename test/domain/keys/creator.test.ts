import { expect, it } from "vitest";
import { seedKeys } from "../../../scripts/seed.ts";
import { queryD1, startKeyward } from "../../support/worker/keyward.ts";

const KEYS = "/admin/api-keys";

it("names the key that made a key for another owner, in every reply that holds the record", async () => {
  const { as, succeed, createKey } = startKeyward();
  const owner = await succeed("post", "/profiles", { name: "Pat" });
  const admin = as((await createKey({ name: "Sam's laptop", role: "Administrator" })).key);
  const { body: made } = await admin.post(KEYS, { name: "For Pat", ownerId: owner.id });
  const records = [
    made,
    await succeed("get", `${KEYS}/${made.id}`),
    (await succeed("get", `${KEYS}?ownerId=${owner.id}`)).items[0],
    await succeed("patch", `${KEYS}/${made.id}`, { description: "Edited by someone else" }),
    await succeed("post", `${KEYS}/${made.id}/rotate`),
  ];
  for (const record of records) expect(record).toMatchObject({ ownerName: "Pat", createdByName: "Sam's laptop" });
});

it("names no creator outside its organization to a tenant, and none that is gone", async () => {
  const { as, succeed, createKey } = startKeyward();
  const organization = async (name) => (await succeed("post", "/admin/organizations", { name })).id;
  const [acme, rival] = [await organization("Acme"), await organization("Rival")];
  const tenant = await createKey({ name: "Acme admin", role: "Administrator", organizationId: acme });
  const creators = [
    tenant.id,
    (await createKey({ name: "Operator" })).id,
    (await createKey({ name: "Rival admin", organizationId: rival })).id,
    `profile:${(await succeed("post", "/profiles", { name: "Signed in by JWT" })).id}`,
    ...["bootstrap", "localhost", "deleted"],
  ];
  for (const [index, creator] of creators.entries()) {
    const { id } = await createKey({ name: `Made ${index}`, organizationId: acme });
    await queryD1("update api_keys set created_by = ? where id = ?", creator, id);
  }
  const list = `${KEYS}?search=made&sort=name`;
  const names = ({ items }) => items.map(({ createdByName }) => createdByName);
  const fixed = ["Bootstrap key", "Localhost bypass", null];
  expect(names(await succeed("get", list))).toEqual([
    "Acme admin",
    "Operator",
    "Rival admin",
    "Signed in by JWT",
    ...fixed,
  ]);
  const { body: page } = await as(tenant.key).get(list);
  expect(names(page)).toEqual(["Acme admin", null, null, null, ...fixed]);
  expect((await as(tenant.key).get(`${KEYS}/${page.items[1].id}`)).body.createdByName).toBeNull();
});

it("reads one more row for each key listed, however many keys there are", async () => {
  const { storage, succeed, createKey } = startKeyward();
  const { id } = await createKey();
  for (const statement of seedKeys(4000)) await queryD1(statement);
  async function rowsForSecondPage(query) {
    const { nextCursor } = await succeed("get", `${KEYS}?${query}`);
    storage.clear();
    await succeed("get", `${KEYS}?${query}&cursor=${nextCursor}`);
    return storage.rowsRead();
  }
  for (const query of ["sort=-createdAt", "sort=name&ownerId=owner"]) {
    await queryD1("update api_keys set created_by = 'bootstrap'");
    const without = await rowsForSecondPage(query);
    await queryD1("update api_keys set created_by = ?", id);
    expect((await rowsForSecondPage(query)) - without, query).toBeLessThan(1.5 * 50);
  }
});
