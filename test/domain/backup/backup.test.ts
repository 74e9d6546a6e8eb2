import { getTableName } from "drizzle-orm";
import { describe, expect, it } from "vitest";
import { seedIpRules, seedKeys } from "../../../scripts/seed.ts";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { MERGE_RULES } from "../../../src/domain/backup/merge-rules.ts";
import { BACKED_UP, carriedColumns, LEFT_OUT } from "../../../src/domain/backup/tables.ts";
import { sha256 } from "../../support/client.ts";
import { customerOn, MONTHLY } from "../../support/customers.ts";
import { MASTER_KEY, SECRETS } from "../../support/secrets.ts";
import { queryD1, startKeyward, tableNames } from "../../support/worker/keyward.ts";
import { reset } from "../../support/worker/runtime.ts";

const TABLES = BACKED_UP.map(getTableName);

/** `between` runs after each table, as changes do on a deployment that is serving. */
async function backUp({ succeed }, { bytes = "", between = () => {} } = {}) {
  const manifest = await succeed("post", "/keyward/backup");
  const pages = [];
  for (const { name } of manifest.tables) {
    for (let after = 0; after !== null; ) {
      const { next, ...page } = await succeed("get", `/keyward/backup/${name}?after=${after}&bytes=${bytes}`);
      pages.push({ name, page: { ...page, saltProof: manifest.saltProof } });
      after = next;
    }
    await between(name);
  }
  return { manifest, pages };
}

async function restore({ succeed }, { manifest, pages }) {
  for (const table of (await succeed("post", "/keyward/restore", manifest)).order) {
    for (const { name, page } of pages) if (name === table) await succeed("put", `/keyward/restore/${name}`, page);
  }
}

/** A new deployment, in the same database. */
async function emptied(settings) {
  for (const name of await tableNames()) await queryD1(`drop table "${name}"`);
  const keyward = startKeyward(settings);
  await keyward.succeed("get", "/system/status");
  return keyward;
}

const importKey = ({ succeed }, fields) =>
  succeed("post", "/admin/api-keys/import", { keys: [{ name: "Old", ...fields }] });
const rotate = ({ succeed }, { id }, graceSeconds = 0) =>
  succeed("post", `/admin/api-keys/${id}/rotate`, { graceSeconds });
const storedRows = (table) => {
  const columns = carriedColumns(table).flatMap(({ name }) => (name === "revision" ? [] : `"${name}"`));
  return queryD1(`select ${columns} from ${getTableName(table)} order by rowid`);
};

it("backs up every table, or says why not, and can restore each one that it backs up", async () => {
  await startKeyward().call("/system/status");
  expect([...TABLES, ...Object.keys(LEFT_OUT)].sort()).toEqual((await tableNames()).sort());
  expect(MERGE_RULES.map(({ table }) => getTableName(table)).sort()).toEqual(TABLES.toSorted());
});

it("is for the bootstrap key alone", async () => {
  const keyward = startKeyward();
  const { manifest, pages } = await backUp(keyward);
  const { key } = await keyward.createKey({ role: "Administrator", scopes: [...BUILT_IN_SCOPES] });
  const ephemeral = async () =>
    (await keyward.succeed("post", "/api/admin/auth/ephemeral-master-key")).ephemeralMasterKey;
  for (const [method, path, body] of [
    ["post", "/keyward/backup"],
    ["get", "/keyward/backup/key_secrets"],
    ["post", "/keyward/restore", manifest],
    ["put", "/keyward/restore/api_keys", pages[0].page],
  ]) {
    for (const credential of [key, await ephemeral()]) {
      expect((await keyward.as(credential)[method](path, body)).body.detail, path).toBe(
        "This needs the bootstrap key.",
      );
    }
  }
  expect((await keyward.admin.get("/keyward/backup/state")).outcome).toBe("400 invalid_request");
});

describe("into an empty deployment", () => {
  it("gives a customer the credits that it had left, not all that it bought", async () => {
    const source = startKeyward();
    const acme = await customerOn(source, { quota: MONTHLY(0) });
    await acme.buy(5);
    for (let call = 0; call < 3; call++) await source.whoami(acme.key);
    await acme.bill();
    const backup = await backUp(source);
    await reset();
    const target = startKeyward();
    await restore(target, backup);
    const results = [await target.whoami(acme.key), await target.whoami(acme.key), await target.whoami(acme.key)];
    expect(results).toEqual(["200", "200", "429 quota_exceeded"]);
  });

  it.each(["", 1])("gives the same rows in the same order, with pages of %j bytes", async (bytes) => {
    const source = startKeyward();
    const { succeed } = source;
    const organization = await succeed("post", "/admin/organizations", { name: 'Zoë’s "shop" \\ 🔑' });
    const owner = await succeed("post", "/profiles", { name: "123", externalId: "sub", grants: ["a"] });
    const live = await source.createKey({
      ownerId: owner.id,
      organizationId: organization.id,
      meta: { n: [1.5, null] },
    });
    const [revoked, rotated] = [await source.createKey(), await source.createKey({ name: "null" })];
    await succeed("delete", `/admin/api-keys/${revoked.id}`);
    const successor = await rotate(source, rotated);
    // A later copy of a revoked key's secret, which would revive it if it came first.
    await importKey(source, { hash: sha256(revoked.key), scheme: "sha256" });
    await succeed("put", "/admin/roles/Consumer", { scopes: ["books.read"] });
    await succeed("put", "/admin/provider-configs/shop/token", { value: "a provider's secret" });
    await source.setPolicy([{ path: "/*", inject: { "X-Token": "shop/token" } }]);
    await succeed("post", "/admin/ip-rules", { action: "deny", cidr: "192.0.2.0/24" });
    await (await customerOn(source, { quota: MONTHLY(5) })).buy(7);
    const before = await Promise.all(BACKED_UP.map(storedRows));
    expect(before.filter((rows) => rows.length === 0)).toEqual([]);
    const backup = await backUp(source, { bytes });
    for (const secret of [live.key, "a provider's secret", ...Object.values(SECRETS)]) {
      expect(JSON.stringify(backup)).not.toContain(secret);
    }

    const target = await emptied();
    expect(await target.succeed("post", "/keyward/restore", backup.manifest)).toMatchObject({
      isEmpty: true,
      secretsReadable: true,
    });
    await restore(target, backup);
    expect(await Promise.all(BACKED_UP.map(storedRows))).toEqual(before);
    expect(await queryD1("select has_imported_keys, has_trusted_keys from state")).toEqual([
      { has_imported_keys: 1, has_trusted_keys: 1 },
    ]);
    const answers = await Promise.all([live, successor, revoked, rotated].map(({ key }) => target.whoami(key)));
    expect(answers).toEqual(["200", "200", "401 revoked_key", "401 revoked_key"]);
    await target.as(live.key).get("/books");
    expect(target.upstream.requests[0].headers.get("x-token")).toBe("a provider's secret");
    expect(await target.whoami(live.key, "192.0.2.1")).toBe("403 ip_blocked");
  });

  it("refuses another salt, and reports secrets that it cannot read", async () => {
    const source = startKeyward();
    await source.succeed("put", "/admin/provider-configs/shop/token", { value: "secret" });
    const { manifest, pages } = await backUp(source);
    const readable = async (settings) =>
      (await startKeyward(settings).succeed("post", "/keyward/restore", manifest)).secretsReadable;
    const SECRETS_KEY = "another key for secrets";
    expect([
      await readable({ SECRETS_KEY }),
      await readable({ SECRETS_KEY, SECRETS_KEY_PREVIOUS: SECRETS.SECRETS_KEY }),
    ]).toEqual([false, true]);
    const { admin } = await emptied({ ENCRYPTION_SALT: "another salt altogether" });
    for (const reply of [
      await admin.post("/keyward/restore", manifest),
      await admin.put("/keyward/restore/api_keys", pages[0].page),
    ]) {
      expect(reply.body).toMatchObject({ code: "conflict", detail: expect.stringContaining("ENCRYPTION_SALT") });
    }
  });

  it("leaves no half of a key that was made or deleted during the backup", async () => {
    const source = startKeyward();
    const { id: organizationId } = await source.succeed("post", "/admin/organizations", { name: "Going" });
    const [deleted, kept] = [await source.createKey({ organizationId }), await source.createKey()];
    let [late, successor] = [];
    const between = async (table) => {
      if (table === "api_keys") [late, successor] = [await source.createKey(), await rotate(source, kept)];
      if (table === "key_secrets") await source.succeed("delete", `/admin/organizations/${organizationId}`);
    };
    const [first, second] = [await backUp(source, { between }), await backUp(source)];
    const target = await emptied();
    await restore(target, first);
    const answers = await Promise.all([deleted, late, kept, successor].map(({ key }) => target.whoami(key)));
    expect(answers).toEqual(["401 invalid_key", "401 invalid_key", "401 revoked_key", "200"]);
    await restore(target, second);
    expect(await target.whoami(late.key)).toBe("200");
  });
});

describe("into a deployment that has moved on", () => {
  it("undoes edits, keeps new keys, and revives nothing that was revoked, retired or deleted", async () => {
    const keyward = startKeyward();
    const { succeed, createKey } = keyward;
    const { id: organizationId } = await succeed("post", "/admin/organizations", { name: "Going" });
    const pat = await succeed("post", "/profiles", { name: "Pat", externalId: "sub" });
    const [edited, revoked, rotated, graced] = [
      await createKey(),
      await createKey(),
      await createKey(),
      await createKey(),
    ];
    const deleted = await createKey({ organizationId });
    await rotate(keyward, graced, 3600);
    const backup = await backUp(keyward);

    await succeed("patch", `/admin/api-keys/${edited.id}`, { role: "Curator" });
    await succeed("delete", `/admin/api-keys/${revoked.id}`);
    const successor = await rotate(keyward, rotated);
    await rotate(keyward, graced);
    await succeed("delete", `/admin/organizations/${organizationId}`);
    await succeed("patch", `/profiles/${pat.id}`, { externalId: null });
    const sam = await succeed("post", "/profiles", { name: "Sam", externalId: "sub" });
    const added = await createKey();
    // Another isolate, with the edited key in its cache.
    const other = startKeyward({ CACHE_LEASE_MS: "40" });
    const role = async () => (await other.as(edited.key).get("/keyward/whoami")).body.role;
    expect(await role()).toBe("Curator");

    expect((await succeed("post", "/keyward/restore", backup.manifest)).isEmpty).toBe(false);
    await restore(keyward, backup);
    expect(await role()).toBe("Consumer");
    for (const { key } of [revoked, rotated, graced, deleted]) expect(await other.whoami(key)).toBe("401 revoked_key");
    for (const { key } of [successor, added]) expect(await other.whoami(key)).toBe("200");
    expect((await keyward.admin.get(`/admin/api-keys/${deleted.id}`)).status).toBe(404);
    const externalIds = [pat, sam].map(async ({ id }) => (await succeed("get", `/profiles/${id}`)).externalId);
    expect(await Promise.all(externalIds)).toEqual(["sub", null]);

    const revisions = await queryD1("select revision from api_keys");
    await restore(keyward, backup);
    expect(await queryD1("select revision from api_keys")).toEqual(revisions);
  });

  it("takes a newer backup's revocations and rotations, and a retired bootstrap key stays retired", async () => {
    const source = startKeyward();
    const [revoked, rotated] = [await source.createKey(), await source.createKey()];
    const older = await backUp(source);
    await source.succeed("delete", `/admin/api-keys/${revoked.id}`);
    const successor = await rotate(source, rotated);
    const newer = await backUp(source);
    const target = await emptied();
    for (const backup of [older, newer, older]) await restore(target, backup);
    const after = startKeyward({ MASTER_KEY: "a new bootstrap key, of enough length" });
    const answers = await Promise.all(
      [revoked.key, rotated.key, MASTER_KEY, successor.key].map((key) => after.whoami(key)),
    );
    expect(answers).toEqual(["401 revoked_key", "401 revoked_key", "401 revoked_key", "200"]);
  });
});

it("refuses a page that it cannot store, and fills in a column that an older backup lacks", async () => {
  const keyward = startKeyward();
  const { saltProof } = await keyward.succeed("post", "/keyward/backup");
  const send = (table, columns, rows) => keyward.admin.put(`/keyward/restore/${table}`, { saltProof, columns, rows });
  const columns = ["role", "scopes"];
  for (const rows of [
    "[[",
    "{}",
    '["x"]',
    '[["Curator"]]',
    '[["Boss","[]"]]',
    '[["Curator","["]]',
    '[["Curator",null]]',
    '[["Curator",1]]',
  ]) {
    expect((await send("roles", columns, rows)).outcome, rows).toBe("400 invalid_request");
  }
  expect((await send("policy", ["id", "document", "etag"], '[[1,"{}","2-a"]]')).outcome).toBe("400 invalid_request");
  expect((await send("roles", [...columns, "newer"], "[]")).body.detail).toContain("Upgrade");
  expect((await send("roles", ["role"], "[]")).body.detail).toContain("lacks the column scopes");
  expect((await send("roles", columns, '[["Curator","[\\"a\\"]"]]')).outcome).toBe("204");
  expect(await queryD1("select scopes from roles where role = 'Curator'")).toEqual([{ scopes: '["a"]' }]);

  await queryD1(seedIpRules(10_000));
  const ruleColumns = ["id", "action", "cidr", "first", "last", "enabled", "created_at"];
  const rule = (id) => JSON.stringify([[id, "deny", "192.0.2.1", "a", "a", 0, 0]]);
  expect((await send("ip_rules", ruleColumns, rule("one more"))).outcome).toBe("409 conflict");
  expect((await send("ip_rules", ruleColumns, rule("seed00000001"))).outcome).toBe("204");
});

it("reads and restores a page at a cost that follows the page, not the table", async () => {
  const keyward = startKeyward({ STORAGE_TIMEOUT_MS: "30000" });
  await keyward.call("/system/status");
  for (const statement of seedKeys(20_000)) await queryD1(statement);
  const { saltProof } = await keyward.succeed("post", "/keyward/backup");
  for (const table of ["api_keys", "key_secrets"]) {
    keyward.storage.clear();
    const { columns, rows } = await keyward.succeed("get", `/keyward/backup/${table}?after=10000&bytes=10000`);
    await keyward.succeed("put", `/keyward/restore/${table}`, { saltProof, columns, rows });
    expect(JSON.parse(rows).length).toBeGreaterThan(50);
    expect(await keyward.storage.rowsRead()).toBeLessThan(5000);
  }
});
