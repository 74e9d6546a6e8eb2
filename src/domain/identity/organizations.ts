import { and, eq, inArray, type SQL, sql } from "drizzle-orm";
import { z } from "zod";
import { randomId } from "../../base/crypto.ts";
import { fail, RefusalError, refusal } from "../../base/errors.ts";
import { textField } from "../../base/fields.ts";
import type { Caller, Principal } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import { anyRow, type Check } from "../../storage/db/checks.ts";
import { commit, confirmingIfGone } from "../../storage/db/commit.ts";
import { listPage, type Page, type PageQuery } from "../../storage/db/paging.ts";
import { apiKeys, keySecrets, organizations } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";

export const organizationRecord = z
  .object({ id: z.string(), name: z.string(), createdAt: z.string() })
  .meta({ id: "Organization" });
export type OrganizationRecord = z.output<typeof organizationRecord>;

export const newOrganization = z.strictObject({ name: textField(1, 256) });
export const organizationPatch = newOrganization.partial();

const NOT_FOUND = refusal("not_found", "No organization has this id.");

function toRecord({
  id,
  name,
  createdAt,
}: Pick<typeof organizations.$inferSelect, "id" | "name" | "createdAt">): OrganizationRecord {
  return { id, name, createdAt: toIso(createdAt) };
}

/** A key in an organization sees no other. */
function visibleTo({ organizationId }: Principal): SQL | undefined {
  return organizationId === null ? undefined : eq(organizations.id, organizationId);
}

function stillThere(id: string): Check {
  return { holds: anyRow(organizations, eq(organizations.id, id)), otherwise: NOT_FOUND };
}

export function listOrganizations(
  runtime: Runtime,
  { principal }: Caller,
  page: PageQuery,
): Promise<Page<OrganizationRecord>> {
  return listPage(runtime, page, {
    table: organizations,
    select: () => runtime.db.select().from(organizations).$dynamic(),
    where: visibleTo(principal),
    orderBy: { seq: organizations.seq },
    toItem: toRecord,
  });
}

export async function getOrganization(
  runtime: Runtime,
  { principal }: Caller,
  id: string,
): Promise<OrganizationRecord> {
  const where = and(eq(organizations.id, id), visibleTo(principal));
  const [row] = await query(runtime, runtime.db.select().from(organizations).where(where));
  if (!row) throw new RefusalError(NOT_FOUND);
  return toRecord(row);
}

export async function createOrganization(runtime: Runtime, caller: Caller, name: string): Promise<OrganizationRecord> {
  if (caller.principal.organizationId !== null) fail("forbidden", "A key in an organization cannot create another.");
  const row = { id: randomId(), name, createdAt: Date.now() };
  await commit(runtime, caller, {
    writes: [runtime.db.insert(organizations).values(row)],
    audit: { action: "organization.create", target: row.id, details: { name } },
  });
  return toRecord(row);
}

export async function updateOrganization(
  runtime: Runtime,
  caller: Caller,
  id: string,
  { name }: z.output<typeof organizationPatch>,
): Promise<OrganizationRecord> {
  const before = await getOrganization(runtime, caller, id);
  if (name === undefined) return before;
  await commit(runtime, caller, {
    checks: [stillThere(id)],
    writes: [runtime.db.update(organizations).set({ name }).where(eq(organizations.id, id))],
    audit: { action: "organization.update", target: id, details: { name } },
  });
  return { ...before, name };
}

async function removeOrganization(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  const { db } = runtime;
  const { name } = await getOrganization(runtime, caller, id);
  const itsKeys = eq(apiKeys.organizationId, id);
  await commit(runtime, caller, {
    checks: [stillThere(id)],
    writes: [
      db
        .update(keySecrets)
        .set({ retiresAt: 0 })
        .where(inArray(keySecrets.keyId, db.select({ id: apiKeys.id }).from(apiKeys).where(itsKeys))),
      db.delete(apiKeys).where(itsKeys),
      db.delete(organizations).where(eq(organizations.id, id)),
    ],
    audit: {
      action: "organization.delete",
      target: id,
      details: sql`json_object('name', ${name}, 'deletedKeys', (select count(*) from ${apiKeys} where ${itsKeys}))`,
    },
    invalidates: "credentials",
    only: [`organization:${id}`],
    bulk: true,
  });
}

/** Deletes its keys too. Their secrets stay, retired, so that they are refused as revoked. */
export function deleteOrganization(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  return confirmingIfGone(runtime, caller, () => removeOrganization(runtime, caller, id));
}
