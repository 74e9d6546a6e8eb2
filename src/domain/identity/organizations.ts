import { and, eq, inArray, ne, or, type SQL, sql } from "drizzle-orm";
import { z } from "zod";
import { randomId } from "../../base/crypto.ts";
import { RefusalError, refusal } from "../../base/errors.ts";
import { metaField, planIdField, rateLimitField, sharedQuotaField, textField } from "../../base/fields.ts";
import type { Caller, Principal } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import { hasAccount } from "../../storage/db/account-terms.ts";
import { anyRow, CHANGED_MEANWHILE, type Check, noRow, retryingOnChange } from "../../storage/db/checks.ts";
import type { Database, Statement } from "../../storage/db/client.ts";
import { commit, confirmingIfGone } from "../../storage/db/commit.ts";
import { listPage, type Page, pageQuery } from "../../storage/db/paging.ts";
import { accounts, apiKeys, keySecrets, organizations } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { planExists } from "../billing/plans.ts";
import { quotaRecord, rateLimitRecord } from "../billing/standing.ts";
import { foldName } from "../keys/record.ts";
import { requireGrantable, requireOperator } from "./authority.ts";
import { readKeyPermissions } from "./owned-keys.ts";

type OrganizationRow = Omit<typeof organizations.$inferSelect, "seq">;

export const organizationRecord = z
  .object({
    id: z.string(),
    name: z.string(),
    planId: z.string().nullable(),
    externalId: z.string().nullable(),
    meta: z.record(z.string(), z.unknown()).nullable(),
    enabled: z.boolean(),
    rateLimit: rateLimitRecord.nullable(),
    quota: quotaRecord.nullable(),
    createdAt: z.string(),
  })
  .meta({ id: "Organization" });
export type OrganizationRecord = z.output<typeof organizationRecord>;

const nameField = textField(1, 256);
const externalIdField = textField(1, 256);

export const organizationPatch = z
  .strictObject({
    name: nameField,
    planId: planIdField.nullable(),
    externalId: externalIdField.nullable().meta({ description: "Its id in your own system. Unique." }),
    meta: metaField.nullable(),
    enabled: z.boolean(),
    rateLimit: rateLimitField.nullable().meta({ description: "Overrides the plan's." }),
    quota: sharedQuotaField.nullable().meta({ description: "Overrides the plan's." }),
  })
  .partial();
export type OrganizationPatch = z.output<typeof organizationPatch>;

export const newOrganization = organizationPatch.extend({ name: nameField });

export const organizationQuery = pageQuery.extend({
  search: textField(0, 256).optional().meta({ description: "Part of a name, or a whole id or externalId." }),
  planId: textField(1, 128).optional(),
  externalId: externalIdField.optional(),
});
export type OrganizationQuery = z.output<typeof organizationQuery>;

export const NO_SUCH_ORGANIZATION = refusal("not_found", "No organization has this id.");

/** The fields that a cached key holds. */
const CACHED_FIELDS = ["planId", "enabled", "rateLimit", "quota"];

function toRecord(row: OrganizationRow): OrganizationRecord {
  const { id, name, planId, externalId, meta, enabled, rateLimit, quota, createdAt } = row;
  return { id, name, planId, externalId, meta, enabled, rateLimit, quota, createdAt: toIso(createdAt) };
}

/** A key in an organization sees no other. */
export function organizationsVisibleTo({ organizationId }: Principal): SQL | undefined {
  return organizationId === null ? undefined : eq(organizations.id, organizationId);
}

export function organizationExists(id: string): Check {
  return { holds: anyRow(organizations, eq(organizations.id, id)), otherwise: NO_SUCH_ORGANIZATION };
}

function matchesSearch(search: string): SQL | undefined {
  // 0.1.0 wrote no folded name, and lower() knows only ASCII, so the name is tried as typed too.
  return or(
    sql`instr(coalesce(folded_name, lower(name)), ${foldName(search)})`,
    sql`instr(name, ${search})`,
    eq(organizations.id, search),
    eq(organizations.externalId, search),
  );
}

export function listOrganizations(
  runtime: Runtime,
  { principal }: Caller,
  { search, planId, externalId, ...page }: OrganizationQuery,
): Promise<Page<OrganizationRecord>> {
  return listPage(runtime, page, {
    table: organizations,
    select: () => runtime.db.select().from(organizations).$dynamic(),
    where: and(
      organizationsVisibleTo(principal),
      search ? matchesSearch(search) : undefined,
      planId ? eq(organizations.planId, planId) : undefined,
      externalId ? eq(organizations.externalId, externalId) : undefined,
    ),
    orderBy: { seq: organizations.seq },
    toItem: toRecord,
  });
}

async function requireRow(runtime: Runtime, { principal }: Caller, id: string): Promise<OrganizationRow> {
  const where = and(eq(organizations.id, id), organizationsVisibleTo(principal));
  const [row] = await query(runtime, runtime.db.select().from(organizations).where(where));
  if (!row) throw new RefusalError(NO_SUCH_ORGANIZATION);
  return row;
}

export async function getOrganization(runtime: Runtime, caller: Caller, id: string): Promise<OrganizationRecord> {
  return toRecord(await requireRow(runtime, caller, id));
}

function soundness({ id, planId, externalId }: OrganizationRow): Check[] {
  const isUnique = {
    holds: noRow(organizations, eq(organizations.externalId, externalId ?? ""), ne(organizations.id, id)),
    otherwise: refusal("conflict", "Another organization has this externalId."),
  };
  return [...(planId === null ? [] : [planExists(planId)]), ...(externalId === null ? [] : [isUnique])];
}

function openAccount(db: Database, row: OrganizationRow): Statement[] {
  return hasAccount(row) ? [db.insert(accounts).values({ organizationId: row.id }).onConflictDoNothing()] : [];
}

/** `meta` is the operator's own data, which the audit log should not multiply. */
function auditDetails({ meta, ...fields }: OrganizationPatch): Record<string, unknown> {
  return { ...fields, ...(meta !== undefined && { meta: "changed" }) };
}

export async function createOrganization(
  runtime: Runtime,
  caller: Caller,
  input: z.output<typeof newOrganization>,
): Promise<OrganizationRecord> {
  const { db } = runtime;
  requireOperator(caller.principal, "create another");
  const defaults = { planId: null, externalId: null, meta: null, enabled: true, rateLimit: null, quota: null };
  const row = {
    ...defaults,
    ...input,
    id: randomId(),
    foldedName: foldName(input.name),
    createdAt: Date.now(),
    revision: 0,
  };
  await commit(runtime, caller, {
    checks: soundness(row),
    writes: [db.insert(organizations).values(row), ...openAccount(db, row)],
    audit: { action: "organization.create", target: row.id, details: auditDetails(input) },
  });
  return toRecord(row);
}

/** Switching customers on is this scope's job. But their Administrator keys act on Keyward, so the caller must be able to grant those. */
async function requireRevivable(runtime: Runtime, { principal }: Caller, id: string): Promise<Check> {
  const administrators = and(eq(apiKeys.organizationId, id), eq(apiKeys.role, "Administrator"));
  const { keys, unchanged } = await readKeyPermissions(runtime, administrators);
  for (const key of keys) requireGrantable(principal, { before: { ...key, usable: false }, after: key });
  return unchanged;
}

export function updateOrganization(
  runtime: Runtime,
  caller: Caller,
  id: string,
  patch: OrganizationPatch,
): Promise<OrganizationRecord> {
  const { db } = runtime;
  const fields = Object.keys(patch);
  return retryingOnChange(async () => {
    const before = await requireRow(runtime, caller, id);
    if (fields.length === 0) return toRecord(before);
    const reserved = fields.filter((field) => field !== "name");
    if (reserved.length > 0) requireOperator(caller.principal, `change its ${reserved.join(", ")}`);
    const changes = { ...patch, foldedName: foldName(patch.name ?? before.name), revision: before.revision + 1 };
    const after = { ...before, ...changes };
    const isAsRead = anyRow(organizations, eq(organizations.id, id), eq(organizations.revision, before.revision));
    const revival = after.enabled && !before.enabled ? [await requireRevivable(runtime, caller, id)] : [];
    const previous = fields.filter((field) => field !== "meta").map((field) => [field, Reflect.get(before, field)]);
    await commit(runtime, caller, {
      checks: [{ holds: isAsRead, otherwise: CHANGED_MEANWHILE }, ...soundness(after), ...revival],
      writes: [db.update(organizations).set(changes).where(eq(organizations.id, id)), ...openAccount(db, after)],
      audit: {
        action: "organization.update",
        target: id,
        details: { ...auditDetails(patch), previous: Object.fromEntries(previous) },
      },
      invalidates: fields.some((field) => CACHED_FIELDS.includes(field)) ? "credentials" : undefined,
      only: [`organization:${id}`],
    });
    return toRecord(after);
  });
}

async function removeOrganization(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  const { db } = runtime;
  const { name, externalId } = await getOrganization(runtime, caller, id);
  const itsKeys = eq(apiKeys.organizationId, id);
  await commit(runtime, caller, {
    checks: [organizationExists(id)],
    writes: [
      db
        .update(keySecrets)
        .set({ retiresAt: 0 })
        .where(inArray(keySecrets.keyId, db.select({ id: apiKeys.id }).from(apiKeys).where(itsKeys))),
      db
        .update(accounts)
        .set({ formerName: name, formerExternalId: externalId })
        .where(eq(accounts.organizationId, id)),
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
