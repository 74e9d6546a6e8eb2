import { describe, expect, it } from "vitest";
import { version } from "../../../package.json";
import { MIGRATIONS, migrate } from "../../../src/storage/db/migrate.ts";
import { outcomes, sha256, times } from "../../support/client.ts";
import { customerOn, MONTHLY } from "../../support/customers.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, ORIGIN, queryD1, startKeyward, tableNames } from "../../support/worker/keyward.ts";
import { bindings, reset, runInDurableObject } from "../../support/worker/runtime.ts";

const released = import.meta.glob("../../fixtures/state-*.json", { eager: true, import: "default" });
const sqlFiles = import.meta.glob("../../../migrations/*.sql", { eager: true, query: "?raw", import: "default" });

const checksums = (migrations) =>
  Object.fromEntries(migrations.map(({ name, statements }) => [name, sha256(statements.join("\n"))]));
const objectNamed = (name) => bindings.KEYWARD_LIMITER.getByName(name);

// The clock is stopped here, so a lease would never end.
const SETTINGS = { RATE_LIMIT_STREAMING: "2", CACHE_LEASE_MS: "0", CONSOLE_SHARED_ORIGIN: "true" };
const [BANNED, STRUCK, BUSY, DENIED] = ["192.0.2.1", "192.0.2.2", "192.0.2.3", "192.0.2.4"];

/** Stores something of every kind through the API, and reads the storage back as plain data. */
async function capture() {
  advanceClock(0);
  const keyward = startKeyward(SETTINGS);
  const { succeed } = keyward;
  await succeed("put", "/admin/roles/Curator", { scopes: ["orders.read"] });
  const owner = await succeed("post", "/profiles", {
    name: "Pat",
    role: "Curator",
    externalId: "pat",
    grants: ["a"],
    denies: ["b"],
  });
  const organization = await succeed("post", "/admin/organizations", { name: "Acme" });
  const limits = {
    rateLimit: { limit: 50, windowSeconds: 60 },
    quota: { limit: 4, period: "month" },
    allowedIps: ["0.0.0.0/0"],
  };
  const old = await keyward.createKey({
    role: "Curator",
    ownerId: owner.id,
    organizationId: organization.id,
    meta: { plan: "pro" },
    ...limits,
  });
  const { key } = await succeed("post", `/admin/api-keys/${old.id}/rotate`);
  const revoked = await keyward.createKey({ expiresAt: "2099-01-01" });
  await succeed("delete", `/admin/api-keys/${revoked.id}`);
  await succeed("post", "/admin/api-keys/import", { keys: [{ hash: sha256("an imported key"), scheme: "sha256" }] });
  await succeed("post", "/admin/ip-rules", { action: "deny", cidr: DENIED });
  await succeed("put", "/admin/provider-configs/weather/token", { value: "a provider secret" });
  await keyward.setPolicy([{ path: "/weather", rateLimit: "streaming", inject: { "X-Token": "weather/token" } }]);
  const [spent, unspent] = (await times(2, () => succeed("post", "/api/admin/auth/ephemeral-master-key"))).map(
    (made) => made.ephemeralMasterKey,
  );
  await keyward.whoami(spent);
  await times(2, () => keyward.as(key, BUSY).get("/weather"));
  await times(5, () => keyward.whoami("wrong", BANNED));
  await times(4, () => keyward.whoami("wrong", STRUCK));
  await expect.poll(() => queryD1("select ip from bans")).toHaveLength(1);

  const customer = await customerOn(keyward, { quota: MONTHLY(2) });
  await customer.buy(2);
  await times(2, () => keyward.whoami(customer.key));
  await customer.bill();
  // This call is in the organization's object alone.
  await keyward.whoami(customer.key);
  const link = await succeed("post", "/keyward/portal/sessions", { organizationId: customer.id });
  await succeed("post", "/keyward/webhooks", {
    url: "https://hooks.example.com",
    events: ["quota.low"],
    enabled: false,
  });

  const lists = [
    "api-keys",
    `api-keys/${old.id}/usage`,
    "roles",
    "organizations",
    "ip-rules",
    "policy",
    "provider-configs",
    "security/bans",
    "security/summary",
    "audit",
  ];
  const replies = {};
  await succeed("get", "/admin/security/summary");
  const added = ["plans", "webhooks", "policy/versions", "requests"].map((list) => `/keyward/${list}`);
  for (const path of ["/profiles", ...added, ...lists.map((list) => `/admin/${list}`)])
    replies[path] = await succeed("get", path);
  await keyward.storage.close();

  const tables = {};
  for (const name of await tableNames()) {
    const columns = (await queryD1(`pragma table_info("${name}")`)).map((column) => `"${column.name}"`);
    tables[name] = await queryD1(`select ${columns} from "${name}"`);
  }
  const objects = {};
  for (const name of new Set(keyward.storage.calls.flatMap(({ kind, subject }) => (kind === "DO" ? [subject] : [])))) {
    objects[name] = await runInDurableObject(objectNamed(name), (_, { storage }) =>
      Object.fromEntries(storage.kv.list()),
    );
  }
  const kv = {};
  for (const { name } of (await bindings.KEYWARD_KV.list()).keys) kv[name] = await bindings.KEYWARD_KV.get(name);
  const secrets = {
    key,
    retired: old.key,
    revoked: revoked.key,
    spent,
    unspent,
    customer: { id: customer.id, key: customer.key },
    link: link.url,
  };
  return JSON.parse(
    JSON.stringify({ at: Date.now(), migrations: checksums(MIGRATIONS), secrets, replies, tables, objects, kv }),
  );
}

/** Rebuilds the storage as that version left it: its own migrations only, then its data. */
async function restore({ at, migrations, tables, objects, kv }) {
  advanceClock(at - Date.now());
  const applied = MIGRATIONS.filter(({ name }) => name in migrations);
  expect(checksums(applied), "a released migration was edited").toEqual(migrations);
  await migrate(bindings.KEYWARD_DB, applied);
  for (const [table, rows] of Object.entries(tables)) {
    await queryD1(`delete from "${table}"`);
    for (const row of rows) {
      const columns = Object.keys(row);
      await queryD1(
        `insert into "${table}" (${columns.map((name) => `"${name}"`)}) values (${columns.map(() => "?")})`,
        ...Object.values(row),
      );
    }
  }
  for (const [name, records] of Object.entries(objects)) {
    await runInDurableObject(objectNamed(name), (_, { storage }) => storage.put(records));
  }
  for (const [name, value] of Object.entries(kv)) await bindings.KEYWARD_KV.put(name, value);
}

/** Stored since 0.2.0. */
async function expectCustomerWhole({ whoami, succeed, call }, { customer, link }) {
  expect([await whoami(customer.key, BANNED), await whoami(customer.key)]).toEqual(["200", "429 quota_exceeded"]);
  expect((await succeed("get", `/keyward/usage?organizationId=${customer.id}`)).items).toMatchObject([{ units: 4 }]);
  expect((await call(link.slice(ORIGIN.length))).status).toBe(200);
}

async function expectWhole({ secrets, replies }) {
  const keyward = startKeyward(SETTINGS);
  const { whoami } = keyward;
  for (const [path, reply] of Object.entries(replies)) {
    const now = await keyward.succeed("get", path);
    // Administrator's scopes are the catalogue, which a later version may add to.
    const stable = (body) =>
      JSON.parse(
        JSON.stringify(body, (_, value) =>
          Array.isArray(value) ? value.filter((item) => !/^(Admin|Keys)\./.test(item)) : value,
        ),
      );
    expect(stable(now), path).toMatchObject(stable(reply));
  }
  expect([await whoami(secrets.retired), await whoami(secrets.revoked), await whoami(secrets.spent)]).toEqual(
    Array(3).fill("401 revoked_key"),
  );
  expect([await whoami("an imported key"), await whoami(secrets.unspent)]).toEqual(["200", "200"]);
  expect([await whoami(MASTER_KEY, BANNED), await whoami(MASTER_KEY, DENIED)]).toEqual([
    "403 ip_banned",
    "403 ip_blocked",
  ]);
  expect([await whoami("wrong", STRUCK), await whoami(MASTER_KEY, STRUCK)]).toEqual([
    "401 invalid_key",
    "403 ip_banned",
  ]);
  expect((await keyward.as(secrets.key, BUSY).get("/weather")).outcome).toBe("429 rate_limited");
  expect((await keyward.as(secrets.key).get("/weather")).status).toBe(200);
  expect(keyward.upstream.requests[0].headers.get("x-token")).toBe("a provider secret");
  expect([await whoami(secrets.key), await whoami(secrets.key)]).toEqual(["200", "429 quota_exceeded"]);
  if (secrets.customer) await expectCustomerWhole(keyward, secrets);
}

describe("stored state", () => {
  it("has been kept for this version", () => {
    expect(Object.keys(released)).toContain(`../../fixtures/state-${version}.json`);
  });

  it.each(Object.keys(released))("%s opens whole", async (name) => {
    await restore(released[name]);
    await expectWhole(released[name]);
  });

  it("written now opens whole", async () => {
    const state = await capture();
    if (import.meta.env.VITE_KEEP_STATE)
      await expect(`${JSON.stringify(state, null, 2)}\n`).toMatchFileSnapshot(`../../fixtures/state-${version}.json`);
    await reset();
    await restore(state);
    await expectWhole(state);
  });
});

describe("migrations", () => {
  it("are bundled as they stand in migrations/ (npm run db:generate bundles them)", () => {
    const squeeze = (text) => text.replaceAll("--> statement-breakpoint", "").replace(/\s+/g, "");
    const onDisk = Object.entries(sqlFiles).map(([path, text]) => [path.split("/").at(-1), squeeze(text)]);
    expect(MIGRATIONS.map(({ name, statements }) => [name, squeeze(statements.join(""))])).toEqual(onDisk);
    expect(Object.values(sqlFiles).join()).not.toMatch(/cascade/i);
  });

  it("apply once when ten isolates race on first use, or finish what wrangler began", async () => {
    for (const alreadyApplied of [0, 1]) {
      await reset();
      if (alreadyApplied) await migrate(bindings.KEYWARD_DB, MIGRATIONS.slice(0, alreadyApplied));
      expect(outcomes(await times(10, () => startKeyward().admin.get("/profiles")))).toEqual({ 200: 10 });
      expect(await queryD1("select name from d1_migrations")).toEqual(MIGRATIONS.map(({ name }) => ({ name })));
    }
  });

  it("keep every row when a later one is raced, and leave no trace when it fails", async () => {
    const state = await capture();
    const later = (...statements) => [...MIGRATIONS, { name: "9999_later.sql", statements }];
    const addColumn = "alter table api_keys add column note text";
    await expect(migrate(bindings.KEYWARD_DB, later(addColumn, "not sql"))).rejects.toThrow(/syntax/);
    await times(5, () => migrate(bindings.KEYWARD_DB, later(addColumn)));
    expect(await queryD1("select name from d1_migrations")).toHaveLength(MIGRATIONS.length + 1);
    await expectWhole(state);
  });
});
