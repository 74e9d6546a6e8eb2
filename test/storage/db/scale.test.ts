import { expect, it } from "vitest";
import { seedKeys } from "../../../scripts/seed.ts";
import { queryD1, startKeyward } from "../../support/worker/keyward.ts";

const KEYS = 100_000;

it("checks, lists, searches and sweeps 100,000 keys", async () => {
  const keyward = startKeyward({ STORAGE_TIMEOUT_MS: "30000" });
  const { storage, succeed } = keyward;
  const organization = await succeed("post", "/admin/organizations", { name: "Large" });
  for (const statement of seedKeys(KEYS, organization.id)) await queryD1(statement);
  const { id, key } = await keyward.createKey({ organizationId: organization.id });
  async function rowsRead(work) {
    storage.clear();
    await work();
    return storage.rowsRead();
  }

  // By index: a check, a read, an edit and the usage flush.
  expect(await rowsRead(async () => expect(await keyward.whoami(key)).toBe("200"))).toBeLessThan(50);
  expect(await rowsRead(async () => expect(await keyward.whoami("wrong")).toBe("401 invalid_key"))).toBeLessThan(50);
  expect(await rowsRead(() => succeed("get", `/admin/api-keys/${id}/usage`))).toBeLessThan(100);
  expect(await rowsRead(() => succeed("patch", `/admin/api-keys/${id}`, { name: "Renamed" }))).toBeLessThan(100);

  // A page comes from an index at any depth; only the first page's total takes a pass over the keys.
  const filters = [`organizationId=${organization.id}`, "ownerId=owner", "status=active"];
  for (const query of [
    ...["createdAt", "-createdAt", "name", "-expiresAt", "lastUsedAt"].map((sort) => `sort=${sort}`),
    ...filters,
  ]) {
    const first = await succeed("get", `/admin/api-keys?${query}`);
    expect([first.total, first.items.length]).toEqual([KEYS + 1, 50]);
    expect(
      await rowsRead(() => succeed("get", `/admin/api-keys?${query}&cursor=${first.nextCursor}`)),
      query,
    ).toBeLessThan(1000);
  }
  // A search takes at most one pass for its page and one for its total.
  expect(
    await rowsRead(async () => expect((await succeed("get", "/admin/api-keys?search=seeded 99999")).total).toBe(1)),
  ).toBeLessThan(2 * KEYS + 1000);

  expect(await succeed("delete", "/admin/api-keys?confirm=all")).toEqual({ revoked: KEYS + 1 });
  await succeed("delete", `/admin/organizations/${organization.id}`);
  expect((await succeed("get", "/admin/api-keys")).total).toBe(0);
  expect(await queryD1("select count(*) as live from key_secrets where retires_at is null")).toEqual([{ live: 0 }]);
  expect(await keyward.whoami(key)).toBe("401 revoked_key");
}, 180_000);

it("reads rows in proportion to those listed, in every order and under every filter", async () => {
  const { storage, succeed } = startKeyward();
  const count = 4000;
  const { id } = await succeed("post", "/admin/organizations", { name: "Large" });
  for (const statement of seedKeys(count, id)) await queryD1(statement);
  await queryD1(
    `insert into audit_log (id, at, action, actor, details) select id, 5, 'key.create', 'bootstrap', '{}' from api_keys`,
  );
  const keyQueries = ["sort=-createdAt", "sort=name", "sort=expiresAt", "sort=-lastUsedAt"].flatMap((sort) =>
    ["", `organizationId=${id}`, "ownerId=owner&status=active"].map((filter) => `/admin/api-keys?${sort}&${filter}`),
  );
  for (const list of [...keyQueries, "/admin/audit?action=key", "/admin/audit?action=key.create&actor=bootstrap"]) {
    storage.clear();
    const ids = new Set();
    for (let page = { nextCursor: "" }; page.nextCursor !== null; ) {
      page = await succeed("get", `${list}&limit=200&cursor=${page.nextCursor}`);
      expect(page.total).toBe(count);
      for (const item of page.items) ids.add(item.id);
    }
    expect(ids.size, list).toBe(count);
    expect((await storage.rowsRead()) / count, list).toBeLessThan(9);
  }
});
