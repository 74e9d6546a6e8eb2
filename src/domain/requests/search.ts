// The console's one search box. Each part uses an index or reads a bounded number of rows, whatever the number of keys.
import { and, desc, eq, gte, inArray, lt, or, type SQL, sql } from "drizzle-orm";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import type { Caller } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import { apiKeys, organizations, plans } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { organizationsVisibleTo } from "../identity/organizations.ts";
import { managedBy } from "../keys/list.ts";
import { foldName, type KeyRecord, toKeyRecord } from "../keys/record.ts";

/** Of each kind. One more is read, to tell that there are others. */
export const MOST_HITS = 10;
/** Text inside a name has no index, so it is looked for among this many of the newest keys. */
export const NEWEST_KEYS_SEARCHED = 2000;

const LAST_CHARACTER = "\u{10FFFF}";

function startsWith(column: SQLiteColumn, text: string): SQL | undefined {
  return and(gte(column, text), lt(column, text + LAST_CHARACTER));
}

/** By id, by the start of a prefix or a name, and among the newest keys by any part of a name. */
export async function findKeys(runtime: Runtime, { principal }: Caller, text: string): Promise<KeyRecord[]> {
  const { db } = runtime;
  const { seq, id, foldedName, prefix, createdAt } = apiKeys;
  const visible = managedBy(principal);
  const first = (where: SQL | undefined) =>
    db
      .select({ seq })
      .from(apiKeys)
      .where(and(where, visible))
      .limit(MOST_HITS + 1);
  const newest = db
    .select({ seq, foldedName, prefix })
    .from(apiKeys)
    .where(visible)
    .orderBy(desc(createdAt))
    .limit(NEWEST_KEYS_SEARCHED)
    .as("newest");
  const found = await query(
    runtime,
    db.batch([
      first(text.startsWith("kw_") ? startsWith(id, text.slice("kw_".length)) : eq(id, text)),
      first(startsWith(foldedName, foldName(text))),
      db
        .select({ seq: newest.seq })
        .from(newest)
        .where(sql`instr(${newest.foldedName}, ${foldName(text)}) or instr(${newest.prefix}, ${text}) = 1`)
        .limit(MOST_HITS + 1),
    ]),
  );
  const chosen = [...new Set(found.flat().map((row) => row.seq))].slice(0, MOST_HITS + 1);
  if (chosen.length === 0) return [];
  const rows = await query(
    runtime,
    db
      .select({ key: apiKeys, organizationName: organizations.name })
      .from(apiKeys)
      .leftJoin(organizations, eq(organizations.id, apiKeys.organizationId))
      .where(inArray(seq, chosen)),
  );
  return rows
    .sort((left, right) => chosen.indexOf(left.key.seq) - chosen.indexOf(right.key.seq))
    .map(({ key, organizationName }) =>
      toKeyRecord({ ...key, organizationName, ownerName: null, createdByName: null }),
    );
}

export interface FoundOrganization {
  id: string;
  name: string;
  externalId: string | null;
  planName: string | null;
}

/** By id or externalId. With `byName`, also by any part of a name, which takes one pass over the organizations. */
export function findOrganizations(
  runtime: Runtime,
  { principal }: Caller,
  text: string,
  byName: boolean,
): Promise<FoundOrganization[]> {
  const { id, name, externalId, foldedName } = organizations;
  // 0.1.0 wrote no folded name.
  const inName = sql`instr(coalesce(${foldedName}, lower(${name})), ${foldName(text)}) or instr(${name}, ${text})`;
  const matches = or(eq(id, text), eq(externalId, text), byName ? inName : undefined);
  return query(
    runtime,
    runtime.db
      .select({ id, name, externalId, planName: plans.name })
      .from(organizations)
      .leftJoin(plans, eq(plans.id, organizations.planId))
      .where(and(matches, organizationsVisibleTo(principal)))
      .limit(MOST_HITS + 1),
  );
}

/** By id. One that is gone is left out. */
export async function readOrganizationNames(
  runtime: Runtime,
  { principal }: Caller,
  ids: string[],
): Promise<Map<string, string>> {
  const { id, name } = organizations;
  const where = and(inArray(id, listed(ids)), organizationsVisibleTo(principal));
  const rows = await query(runtime, runtime.db.select({ id, name }).from(organizations).where(where));
  return new Map(rows.map((row) => [row.id, row.name]));
}
