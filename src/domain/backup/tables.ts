// What a backup holds. Columns come from the schema, so a new one is carried without a change here.
import { getTableColumns, getTableName } from "drizzle-orm";
import { getTableConfig, type SQLiteColumn, type SQLiteTable } from "drizzle-orm/sqlite-core";
import { fail } from "../../base/errors.ts";
import { quoted } from "../../base/fields.ts";
import * as schema from "../../storage/db/schema.ts";

/**
 * In the order of reading. The source keeps changing, so a table comes before those that its rows need:
 * whatever a key or the policy named when it was read is then in the file too.
 */
export const BACKED_UP: readonly SQLiteTable[] = [
  schema.apiKeys,
  schema.keySecrets,
  schema.policy,
  schema.providerConfigs,
  schema.profiles,
  schema.organizations,
  schema.plans,
  schema.accounts,
  schema.creditGrants,
  schema.roles,
  schema.scopes,
  schema.ipRules,
];

/** Every other table, with the reason. A test fails for a table that is in neither list. */
export const LEFT_OUT: Readonly<Record<string, string>> = {
  state: "Leases, versions and the ephemeral keys' seed belong to one database.",
  d1_migrations: "Each database has its own schema.",
  bans: "Only a copy for listing. Durable Objects hold the bans.",
  audit_log: "The history of one deployment, which a restore must not rewrite.",
  policy_versions: "The history of one deployment, as the audit log is.",
  key_usage: "Statistics, which can outnumber the keys a thousand times.",
  security_counts: "Statistics.",
  replicas: "Leases belong to one deployment.",
  presented_keys: "Says which Durable Objects exist, and a backup holds none of them.",
  presented_organizations: "The same, for organizations.",
  daily_usage: "It can be millions of rows. GET /keyward/usage exports it.",
  daily_key_usage: "The same.",
  request_log: "A few days of one deployment's requests.",
  traffic_counts: "Statistics.",
  low_quotas: "Notes for the overview, which the next request makes again.",
  webhooks: "A copy restored elsewhere must not post to the original's receivers.",
  console_sessions: "A restore must not sign anyone back in.",
  portal_sessions: "A restore must not revive a link or a session.",
  portal_forms: "Matters for a day, and only to sessions.",
};

export function tableNamed(name: string): SQLiteTable {
  return (
    BACKED_UP.find((table) => getTableName(table) === name) ??
    fail("invalid_request", `This Keyward backs up no table called ${quoted(name)}. If a newer one did, upgrade first.`)
  );
}

/** `seq` only records the order of rows, which the file keeps. The target numbers them itself. */
export function carriedColumns(table: SQLiteTable): SQLiteColumn[] {
  return Object.values(getTableColumns(table)).filter(({ generated, name }) => !generated && name !== "seq");
}

/** The columns that say which row is which, in any database. */
export function identityOf(table: SQLiteTable): SQLiteColumn[] {
  const single = carriedColumns(table).filter(({ name, primary }) => primary || name === "id");
  return getTableConfig(table).primaryKeys[0]?.columns ?? single;
}
