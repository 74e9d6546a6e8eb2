import { describe, expect, it } from "vitest";
import { generateKey } from "../../../src/base/key-format.ts";
import { MIGRATIONS } from "../../../src/storage/db/migrate.ts";
import { sha256, times } from "../../support/client.ts";
import { MASTER_KEY, SECRETS } from "../../support/secrets.ts";
import { queryD1, startKeyward } from "../../support/worker/keyward.ts";

const IMPORT = "/admin/api-keys/import";
const plain = (key, fields) => ({ hash: sha256(key), scheme: "sha256", ...fields });
const salted = (key, fields) => ({
  hash: sha256(SECRETS.ENCRYPTION_SALT + key).toUpperCase(),
  scheme: "salted-sha256",
  ...fields,
});

it("makes keys of any shape work, in either scheme and in Authorization, but not their digests", async () => {
  const keyward = startKeyward();
  const keys = ["short", "kw_looks_like_ours", generateKey("A".repeat(12)), `emk_${"0".repeat(87)}`, "a.b.c"];
  const records = keys.map((key, index) => (index % 2 ? plain : salted)(key, index === 0 ? { role: "Consumer" } : {}));
  expect(await keyward.succeed("post", IMPORT, { keys: records, defaultRole: "Curator" })).toEqual({
    imported: 5,
    skipped: 0,
  });
  const roles = await Promise.all(
    keys.map(
      async (key) => (await keyward.call("/keyward/whoami", { headers: { authorization: `Bearer ${key}` } })).body.role,
    ),
  );
  expect(roles).toEqual(["Consumer", "Curator", "Curator", "Curator", "Curator"]);
  for (const { hash } of records.slice(0, 2)) expect(await keyward.whoami(hash.toLowerCase())).toBe("401 invalid_key");
});

it("keeps lapsed rows lapsed, and their dates", async () => {
  const keyward = startKeyward();
  const dates = {
    createdAt: "2020-01-02T03:04:05.000Z",
    lastUsedAt: "2021-01-01T00:00:00.000Z",
    revokedAt: "2022-01-01T00:00:00.000Z",
  };
  const keys = [
    plain("one", { ...dates, label: "Old", prefix: "abc_" }),
    plain("two", { expiresAt: "2020-01-01" }),
    plain("three", { enabled: false }),
  ];
  await keyward.succeed("post", IMPORT, { keys });
  expect(await Promise.all(["one", "two", "three"].map((key) => keyward.whoami(key)))).toEqual([
    "401 revoked_key",
    "401 expired_key",
    "401 disabled_key",
  ]);
  expect((await keyward.succeed("get", "/admin/api-keys?search=abc_")).items).toMatchObject([
    { ...dates, name: "Old" },
  ]);
});

it("saves 1,000 large records in a few queries, and skips them all the second time", async () => {
  const keyward = startKeyward();
  const keys = await times(1000, (index) =>
    plain(`key-${index}`, { name: `Key "${index}"`, meta: { note: '"'.repeat(800) }, scopes: [`scope.${index % 7}`] }),
  );
  await keyward.whoami(MASTER_KEY);
  keyward.storage.clear();
  expect(await keyward.succeed("post", IMPORT, { keys })).toEqual({ imported: 1000, skipped: 0 });
  expect(keyward.storage.count("D1")).toBeLessThan(10);
  expect(await keyward.succeed("post", IMPORT, { keys })).toEqual({ imported: 0, skipped: 1000 });
  expect((await keyward.as("key-999").get("/keyward/whoami")).body.scopes).toEqual(["scope.5"]);
  expect((await keyward.succeed("get", '/admin/api-keys?search=Key "999"')).items).toMatchObject([
    { meta: keys[999].meta },
  ]);
});

it("writes nothing on a dry run or when one record is bad, and names that record", async () => {
  const { admin } = startKeyward();
  expect((await admin.post(IMPORT, { keys: [plain("a"), plain("a")], dryRun: true })).body).toEqual({
    imported: 1,
    skipped: 1,
    rowsToWrite: expect.any(Number),
  });
  for (const bad of [{ hash: "abc" }, { scheme: "md5" }, { ownerId: "nobody" }, { expires: "soon" }]) {
    const { body } = await admin.post(IMPORT, { keys: [plain("a"), plain("b", bad)] });
    expect(body.errors.map(({ field }) => field)).toEqual([`keys.1.${Object.keys(bad)[0]}`]);
  }
  expect(await queryD1("select id from api_keys")).toEqual([]);
});

it.each([
  ["one key", 1, () => ({})],
  ["1,000 keys", 1000, () => ({})],
  ["keys with new scopes", 40, (index) => ({ scopes: ["Keys.Verify", `scope.${index % 7}`], expiresAt: "2099-01-01" })],
])("says in a dry run how many rows D1 will count as written: %s", async (_name, count, fields) => {
  const { succeed, storage } = startKeyward();
  const keys = await times(count, (index) => plain(`key-${index}`, fields(index)));
  const { rowsToWrite } = await succeed("post", IMPORT, { keys, dryRun: true });
  // Only the import's own batch: usage counts are saved beside it.
  let written = 0;
  storage.intercept = async ({ statements = [] }, proceed) => {
    const results = await proceed();
    if (statements.some(({ sql }) => sql.startsWith('insert into "api_keys"'))) {
      for (const { meta } of results) written += meta.rows_written;
    }
    return results;
  };
  await succeed("post", IMPORT, { keys });
  expect(rowsToWrite).toBe(written);
  expect((await succeed("post", IMPORT, { keys, dryRun: true })).rowsToWrite).toBe(0);
});

it("takes a digest in base64 or base64url as the same one in hex", async () => {
  const { succeed, whoami } = startKeyward();
  const bytes = Uint8Array.fromHex(sha256("a"));
  const hashes = [bytes.toBase64(), bytes.toBase64({ alphabet: "base64url", omitPadding: true }), sha256("a")];
  const keys = hashes.map((hash) => ({ hash, scheme: "sha256" }));
  expect(await succeed("post", IMPORT, { keys })).toEqual({ imported: 1, skipped: 2 });
  expect(await whoami("a")).toBe("200");
});

it("imports a hash once when two calls race", async () => {
  const replies = await times(2, () => startKeyward().succeed("post", IMPORT, { keys: [plain("a")] }));
  expect(replies.map(({ imported }) => imported).sort()).toEqual([0, 1]);
});

it("cannot revive a retired secret or strengthen a live one, under any scheme", async () => {
  const keyward = startKeyward();
  const [native, live] = [await keyward.createKey(), await keyward.createKey()];
  await keyward.succeed("post", IMPORT, { keys: [plain("legacy")] });
  const legacy = (await keyward.as("legacy").get("/keyward/whoami")).body;
  for (const id of [native.id, legacy.keyId]) await keyward.succeed("post", `/admin/api-keys/${id}/rotate`);

  expect(await keyward.succeed("post", IMPORT, { keys: [plain("legacy"), salted(MASTER_KEY)] })).toEqual({
    imported: 0,
    skipped: 2,
  });
  await keyward.succeed("post", IMPORT, {
    keys: [salted("legacy"), plain(native.key), plain(live.key)],
    defaultRole: "Administrator",
  });
  expect([await keyward.whoami("legacy"), await keyward.whoami(native.key)]).toEqual([
    "401 revoked_key",
    "401 revoked_key",
  ]);
  expect((await keyward.as(live.key).get("/keyward/whoami")).body.role).toBe("Consumer");
});

describe("one tenant's import of another's key", () => {
  async function tenants(scopes) {
    const keyward = startKeyward();
    const [ours, theirs] = await times(2, () => keyward.succeed("post", "/admin/organizations", { name: "Acme" }));
    const tenant = keyward.as(
      (await keyward.createKey({ role: "Administrator", scopes, organizationId: ours.id })).key,
    );
    const issued = await keyward.createKey({ organizationId: theirs.id });
    await keyward.succeed("post", IMPORT, { keys: [plain("their legacy key", { organizationId: theirs.id })] });
    const organizationOf = async (key) => {
      const { body } = await keyward.as(key).get("/keyward/whoami");
      return body.organizationId ?? body.code;
    };
    return { keyward, tenant, ours, theirs, issued, organizationOf, texts: [issued.key, "their legacy key"] };
  }

  it("does not take it over when the copy is rotated with a grace", async () => {
    const { keyward, tenant, theirs, issued, organizationOf, texts } = await tenants();
    await tenant.post(IMPORT, { keys: texts.flatMap((text) => [plain(text), salted(text)]) });
    const { items } = (await tenant.get("/admin/api-keys?search=imported")).body;
    expect(items).toHaveLength(4);
    for (const { id } of items) await tenant.post(`/admin/api-keys/${id}/rotate`, { graceSeconds: 3600 });
    for (const text of texts) expect(await organizationOf(text)).toBe(theirs.id);
    await keyward.succeed("patch", `/admin/api-keys/${issued.id}`, { enabled: false });
    expect(await organizationOf(issued.key)).toBe("disabled_key");
  });

  it("does not stop it when the copy is revoked, or is deleted with its organization", async () => {
    const { keyward, tenant, ours, theirs, organizationOf, texts } = await tenants(["Admin.ApiKeys.Create"]);
    const keys = texts.flatMap((text) => [plain(text, { revokedAt: "2020-01-01" }), salted(text)]);
    expect((await tenant.post(IMPORT, { keys })).body.imported).toBe(4);
    for (const text of texts) expect(await organizationOf(text)).toBe(theirs.id);
    await keyward.succeed("delete", `/admin/organizations/${ours.id}`);
    for (const text of texts) expect(await organizationOf(text)).toBe(theirs.id);
  });

  it("is answered at every step as one of an unknown key is, and so is revoking by value", async () => {
    const { keyward, tenant, theirs, organizationOf, texts } = await tenants();
    const story = async (key, record) => {
      const replies = [await tenant.post("/admin/api-keys/revoke", { key })];
      for (const dryRun of [true, false, true, false])
        replies.push(await tenant.post(IMPORT, { keys: [record(key)], dryRun }));
      const revoked = await tenant.post("/admin/api-keys/revoke", { key });
      return [...replies.map(({ text }) => text), revoked.body.status];
    };
    const unknown = await story("nobody's key", plain);
    expect(unknown.slice(1)).toEqual([
      '{"imported":1,"skipped":0,"rowsToWrite":19}',
      '{"imported":1,"skipped":0}',
      '{"imported":0,"skipped":1,"rowsToWrite":0}',
      '{"imported":0,"skipped":1}',
      "revoked",
    ]);
    for (const text of texts) expect(await story(text, plain)).toEqual(unknown);
    expect(await story(MASTER_KEY, salted)).toEqual(unknown);
    for (const text of texts) expect(await organizationOf(text)).toBe(theirs.id);
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
  });
});

it("keeps a key dead that 0.1.0 stopped through its owner's revoked copy, and frees one that another tenant stopped", async () => {
  const keyward = startKeyward();
  const [ours, theirs] = await times(2, () => keyward.succeed("post", "/admin/organizations", { name: "Acme" }));
  const revoked = (text, organizationId) => salted(text, { organizationId, revokedAt: "2020-01-01" });
  await keyward.succeed("post", IMPORT, {
    keys: ["one", "two"].map((text) => plain(text, { organizationId: ours.id })),
  });
  await keyward.succeed("post", IMPORT, { keys: [revoked("one", ours.id), revoked("two", theirs.id)] });
  await queryD1(MIGRATIONS[2].statements.at(-1));
  const upgraded = startKeyward();
  expect([await upgraded.whoami("one"), await upgraded.whoami("two")]).toEqual(["401 revoked_key", "200"]);
});
