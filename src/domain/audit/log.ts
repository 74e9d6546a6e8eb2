import { and, eq, gte, inArray, lte, or, type SQL, sql } from "drizzle-orm";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { startTimeField, textField, timeField } from "../../base/fields.ts";
import type { Caller, Principal } from "../../base/principal.ts";
import { BOOTSTRAP_KEY_ID } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import { listPage, type Page, pageQuery } from "../../storage/db/paging.ts";
import { auditLog } from "../../storage/db/schema.ts";
import { type AuditRecord, toAuditRecord } from "../../storage/events.ts";
import { query, type Runtime } from "../../storage/runtime.ts";

export const auditRecord = z
  .object({
    id: z.string(),
    at: z.string(),
    action: z.string(),
    actor: z.string(),
    actorName: z.string().nullable(),
    ip: z.string().nullable(),
    target: z.string().nullable(),
    details: z.record(z.string(), z.unknown()),
  })
  .meta({ id: "AuditEntry" }) satisfies z.ZodType<AuditRecord>;

const filter = textField(1, 256).optional();

export const auditQuery = pageQuery.extend({
  action: filter.meta({ description: "An action such as `key.revoke`, or a subject such as `key`." }),
  actor: filter,
  target: filter,
  from: startTimeField.optional(),
  to: timeField.optional(),
});
export type AuditQuery = z.output<typeof auditQuery>;

/** Subjects whose entries belong to one organization, or to none. */
const OWNED_SUBJECTS = ["key", "organization"];
/** Subjects that every organization shares. Any other, such as `plan` or `webhook`, is the operator's alone. */
const SHARED_SUBJECTS = ["ban", "console", "ephemeral_key", "ip_rule", "policy", "profile", "provider_config", "role"];

/** A caller in an organization sees no entry that is about, or by, a key or an organization other than its own. */
function auditVisibleTo({ organizationId }: Pick<Principal, "organizationId">): SQL | undefined {
  if (organizationId === null) return undefined;
  const isOwnKey = (id: SQLiteColumn) =>
    sql`exists (select 1 from api_keys where api_keys.id = ${id} and organization_id = ${organizationId})`;
  const { action, actor, target } = auditLog;
  const subject = sql`substr(${action}, 1, instr(${action}, '.') - 1)`;
  const isOwn = sql`${target} = ${organizationId} or ${isOwnKey(target)} or (${target} is null and ${isOwnKey(actor)})`;
  return and(
    sql`(${isOwnKey(actor)} or ${actor} = ${BOOTSTRAP_KEY_ID} or not exists (select 1 from key_secrets where key_id = ${actor}))`,
    sql`iif(${subject} in ${OWNED_SUBJECTS}, ${isOwn}, ${subject} in ${SHARED_SUBJECTS})`,
  );
}

/** Those of these entries that the caller may see. */
export async function readAuditEntries(runtime: Runtime, { principal }: Caller, ids: string[]): Promise<AuditRecord[]> {
  const where = and(inArray(auditLog.id, listed(ids)), auditVisibleTo(principal));
  return (await query(runtime, runtime.db.select().from(auditLog).where(where))).map(toAuditRecord);
}

/** Which of these entries a principal may see. */
export async function visibleAuditIds(runtime: Runtime, principal: Principal, ids: string[]): Promise<Set<string>> {
  const visible = auditVisibleTo(principal);
  if (!visible || ids.length === 0) return new Set(ids);
  const where = and(inArray(auditLog.id, listed(ids)), visible);
  const rows = await query(runtime, runtime.db.select({ id: auditLog.id }).from(auditLog).where(where));
  return new Set(rows.map(({ id }) => id));
}

export function listAudit(
  runtime: Runtime,
  { principal }: Caller,
  { action, actor, target, from, to, ...page }: AuditQuery,
): Promise<Page<AuditRecord>> {
  return listPage(runtime, page, {
    table: auditLog,
    select: () => runtime.db.select().from(auditLog).$dynamic(),
    where: and(
      auditVisibleTo(principal),
      // "/" follows "." in ASCII, so this is every action under a subject, by the index.
      action
        ? or(eq(auditLog.action, action), sql`${auditLog.action} between ${`${action}.`} and ${`${action}/`}`)
        : undefined,
      actor ? eq(auditLog.actor, actor) : undefined,
      target ? eq(auditLog.target, target) : undefined,
      from === undefined ? undefined : gte(auditLog.at, from),
      to === undefined ? undefined : lte(auditLog.at, to),
    ),
    needsSorting: action !== undefined,
    orderBy: { at: auditLog.at, seq: auditLog.seq },
    descending: true,
    toItem: toAuditRecord,
  });
}
