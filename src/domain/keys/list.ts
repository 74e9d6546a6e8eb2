import {
  and,
  count,
  eq,
  getTableColumns,
  gt,
  inArray,
  isNotNull,
  isNull,
  lte,
  ne,
  or,
  type SQL,
  sql,
} from "drizzle-orm";
import { z } from "zod";
import { fail } from "../../base/errors.ts";
import { idField, roleField, textField } from "../../base/fields.ts";
import { BOOTSTRAP_KEY_ID, type Caller, type Principal } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import type { Database } from "../../storage/db/client.ts";
import { listPage, type Page, pageQuery } from "../../storage/db/paging.ts";
import { apiKeys } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { foldName, KEY_STATUSES, type KeyRecord, type KeyStatus, type NamedKeyRow, toKeyRecord } from "./record.ts";

const SORT_COLUMNS = {
  createdAt: { createdAt: apiKeys.createdAt },
  name: { foldedName: apiKeys.foldedName },
  expiresAt: { expiryOrder: apiKeys.expiryOrder },
  lastUsedAt: { useOrder: apiKeys.useOrder },
};

type SortField = keyof typeof SORT_COLUMNS;

const SORTS = (Object.keys(SORT_COLUMNS) as SortField[]).flatMap((field) => [field, `-${field}` as const]);

export const keyQuery = pageQuery.extend({
  search: textField(0, 256).optional().meta({ description: "Part of a name, or the start of a prefix." }),
  status: z.enum(KEY_STATUSES).optional(),
  role: roleField.optional(),
  ownerId: idField.optional(),
  organizationId: idField.optional(),
  sort: z.enum(SORTS).default("-createdAt").meta({ description: "A leading `-` sorts downwards." }),
});
export type KeyQuery = z.output<typeof keyQuery>;

/** A key in an organization manages only that organization's keys. A caller of a lower role, as the portal is, sees no Administrator key. */
export function managedBy({ organizationId, role }: Principal): SQL | undefined {
  return and(
    organizationId === null ? undefined : eq(apiKeys.organizationId, organizationId),
    role === "Administrator" ? undefined : ne(apiKeys.role, "Administrator"),
  );
}

/** `created_by` is an `actorId`. A caller in an organization learns the names of no keys or profiles outside it. */
function creatorName({ organizationId: tenant }: Principal): SQL<string | null> {
  const profile = sql`select name from profiles where profiles.id = substr(api_keys.created_by, 9)`;
  const key = sql`select name from api_keys as creator where creator.id = api_keys.created_by`;
  return sql`case
    when api_keys.created_by = ${BOOTSTRAP_KEY_ID} then 'Bootstrap key'
    when api_keys.created_by = 'localhost' then 'Localhost bypass'
    when substr(api_keys.created_by, 1, 8) = 'profile:' then (${tenant === null ? profile : sql`null`})
    else (${key} ${tenant === null ? sql`` : sql`and creator.organization_id = ${tenant}`}) end`;
}

function selectKeys(db: Database, principal: Principal) {
  const owner = sql`select name from profiles where profiles.id = api_keys.owner_id`;
  const organization = sql`select name from organizations where organizations.id = api_keys.organization_id`;
  return db
    .select({
      ...getTableColumns(apiKeys),
      ownerName: sql<string | null>`coalesce((${owner}), former_owner_name)`.as("owner_name"),
      organizationName: sql<string | null>`(${organization})`.as("organization_name"),
      createdByName: creatorName(principal).as("created_by_name"),
    })
    .from(apiKeys)
    .$dynamic();
}

/** `statusOf` in SQL. */
function hasStatus(status: KeyStatus, now: number): SQL | undefined {
  if (status === "revoked") return isNotNull(apiKeys.revokedAt);
  if (status === "expired") return and(isNull(apiKeys.revokedAt), lte(apiKeys.expiresAt, now));
  const unexpired = or(isNull(apiKeys.expiresAt), gt(apiKeys.expiresAt, now));
  return and(isNull(apiKeys.revokedAt), unexpired, eq(apiKeys.enabled, status === "active"));
}

// instr(), since D1 allows a LIKE pattern 50 bytes, and % and _ are ordinary characters in a name.
function matchesSearch(search: string): SQL | undefined {
  return or(
    sql`instr(${apiKeys.foldedName}, ${foldName(search)})`,
    sql`instr(${apiKeys.prefix}, ${search}) = 1`,
    eq(apiKeys.id, search),
  );
}

export function listKeys(runtime: Runtime, { principal }: Caller, filter: KeyQuery): Promise<Page<KeyRecord>> {
  const { search, status, role, ownerId, organizationId, sort } = filter;
  return listPage(runtime, filter, {
    table: apiKeys,
    select: () => selectKeys(runtime.db, principal),
    where: and(
      managedBy(principal),
      search ? matchesSearch(search) : undefined,
      status && hasStatus(status, Date.now()),
      role && eq(apiKeys.role, role),
      ownerId ? eq(apiKeys.ownerId, ownerId) : undefined,
      organizationId ? eq(apiKeys.organizationId, organizationId) : undefined,
    ),
    needsSorting: !sort.endsWith("createdAt"),
    orderBy: { ...SORT_COLUMNS[sort.replace("-", "") as SortField], seq: apiKeys.seq },
    descending: sort.startsWith("-"),
    toItem: toKeyRecord,
  });
}

export async function requireKeyRow(runtime: Runtime, { principal }: Caller, id: string): Promise<NamedKeyRow> {
  const [row] = await query(
    runtime,
    selectKeys(runtime.db, principal).where(and(eq(apiKeys.id, id), managedBy(principal))),
  );
  return row ?? fail("not_found", "No key has this id.");
}

export async function getKey(runtime: Runtime, caller: Caller, id: string): Promise<KeyRecord> {
  return toKeyRecord(await requireKeyRow(runtime, caller, id));
}

/** By id. A key that is gone is left out. */
export async function readKeyNames(
  runtime: Runtime,
  { principal }: Caller,
  ids: string[],
): Promise<Map<string, string>> {
  const where = and(inArray(apiKeys.id, listed(ids)), managedBy(principal));
  const rows = await query(
    runtime,
    runtime.db.select({ id: apiKeys.id, name: apiKeys.name }).from(apiKeys).where(where),
  );
  return new Map(rows.map(({ id, name }) => [id, name]));
}

/** The keys that count towards a plan's `maxKeys`. */
export async function countUnrevokedKeys(
  runtime: Runtime,
  { principal }: Caller,
  organizationId: string,
): Promise<number> {
  const where = and(eq(apiKeys.organizationId, organizationId), isNull(apiKeys.revokedAt), managedBy(principal));
  const [row] = await query(runtime, runtime.db.select({ keys: count() }).from(apiKeys).where(where));
  return row?.keys ?? 0;
}
