// How a backup's rows meet a target's. Unless a rule here says otherwise, the backup's row replaces the
// target's row of the same identity, and rows that only the target has stay.

import { type SQL, sql } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { BUILT_IN_SCOPES } from "../../base/access.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { BOOTSTRAP_KEY_ID } from "../../base/principal.ts";
import type { Database, Statement } from "../../storage/db/client.ts";
import type { Change } from "../../storage/db/commit.ts";
import * as schema from "../../storage/db/schema.ts";
import { keepPolicyInForce } from "../policy/versions.ts";

/** Each SQL fragment may use `incoming`, a row from the backup under the table's own column names. */
export interface MergeRule {
  table: SQLiteTable;
  invalidates: Change["invalidates"];
  /** What makes a row sound, besides the types of its values. */
  valid?: SQL;
  /** Other rows are skipped. */
  takes?: SQL;
  /** The only columns to change in an existing row. Default: all. */
  changes?: string[];
  /** When an existing row may change. The backup's row is `excluded`. */
  changesIf?: SQL;
  mostRows?: number;
  /** Runs first. `page` is the FROM clause of the incoming rows. */
  prepare?(db: Database, page: SQL): Statement;
}

const keyExists = (id: SQL): SQL => sql`exists (select 1 from api_keys where id = ${id})`;

/** One row at most has an externalId, and the backup says which. */
function releaseExternalIds(table: typeof schema.profiles | typeof schema.organizations): MergeRule["prepare"] {
  return (db, page) =>
    db
      .update(table)
      .set({ externalId: null, revision: sql`revision + 1` })
      .where(sql`rowid in (select holder.rowid from ${page} cross join ${table} as holder
        on holder.external_id = incoming.external_id and holder.id != incoming.id)`);
}

/** In the order of restoring: no key works before the policy is in place, and no IP rule can cut the restore short. */
export const MERGE_RULES: readonly MergeRule[] = [
  { table: schema.scopes, invalidates: "rules", mostRows: INPUT_LIMITS.catalogue - BUILT_IN_SCOPES.length },
  { table: schema.roles, invalidates: "credentials" },
  { table: schema.plans, invalidates: "rules", prepare: (db) => db.update(schema.state).set({ hasTrustedKeys: true }) },
  // What was spent comes before what was bought, and the target's own figure is the newer.
  { table: schema.accounts, invalidates: "credentials", changes: [] },
  { table: schema.creditGrants, invalidates: "credentials", changes: [] },
  {
    table: schema.organizations,
    invalidates: "credentials",
    prepare: releaseExternalIds(schema.organizations),
  },
  {
    table: schema.profiles,
    invalidates: "credentials",
    prepare: releaseExternalIds(schema.profiles),
  },
  { table: schema.providerConfigs, invalidates: "rules" },
  {
    table: schema.policy,
    invalidates: "rules",
    valid: sql`case when json_valid(incoming.document) then json_type(incoming.document, '$.rules') = 'array' end
      and incoming.id = 1`,
    prepare: (db, page) =>
      keepPolicyInForce(db, sql`exists (select 1 from ${page} cross join policy on policy.etag != incoming.etag)`),
  },
  {
    table: schema.apiKeys,
    invalidates: "rules",
    prepare: (db, page) =>
      db.update(schema.state).set({ hasTrustedKeys: true }).where(sql`exists (select 1 from ${page} where trusted)`),
    // Secrets with no key mean that the target deleted it. A key with no organization was deleted during the backup.
    takes: sql`(${keyExists(sql`incoming.id`)} or not exists (select 1 from key_secrets where key_id = incoming.id))
      and (incoming.organization_id is null or exists (select 1 from organizations where id = incoming.organization_id))`,
    changesIf: sql`api_keys.revoked_at is null`,
  },
  {
    table: schema.keySecrets,
    invalidates: "credentials",
    // A live secret with no key belongs to one made during the backup. Stored, it would mark that key as deleted.
    takes: sql`${keyExists(sql`incoming.key_id`)} or incoming.retires_at = 0`,
    // A secret keeps its place and its key, and can only retire sooner.
    changes: ["retires_at"],
    changesIf: sql`key_secrets.key_id = excluded.key_id and excluded.retires_at is not null
      and (key_secrets.retires_at is null or excluded.retires_at < key_secrets.retires_at)`,
    prepare: (db, page) =>
      db
        .update(schema.state)
        .set({ hasImportedKeys: true })
        .where(sql`exists (select 1 from ${page} where scheme != 'keyward' and key_id != ${BOOTSTRAP_KEY_ID})`),
  },
  { table: schema.ipRules, invalidates: "rules", mostRows: INPUT_LIMITS.ipRules },
];
