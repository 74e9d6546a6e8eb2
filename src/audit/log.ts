import { and, eq, gte, lte, or, sql } from "drizzle-orm";
import { z } from "zod";
import { startTimeField, textField, timeField } from "../base/fields.ts";
import { auditLog } from "../db/schema.ts";
import { type AuditRecord, toAuditRecord } from "../state/events.ts";
import { listPage, type Page, pageQuery } from "../state/paging.ts";
import type { Runtime } from "../state/runtime.ts";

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

export function listAudit(
  runtime: Runtime,
  { action, actor, target, from, to, ...page }: AuditQuery,
): Promise<Page<AuditRecord>> {
  return listPage(runtime, page, {
    table: auditLog,
    select: runtime.db.select().from(auditLog).$dynamic(),
    where: and(
      // "/" follows "." in ASCII, so this is every action under a subject, by the index.
      action
        ? or(eq(auditLog.action, action), sql`${auditLog.action} between ${`${action}.`} and ${`${action}/`}`)
        : undefined,
      actor ? eq(auditLog.actor, actor) : undefined,
      target ? eq(auditLog.target, target) : undefined,
      from === undefined ? undefined : gte(auditLog.at, from),
      to === undefined ? undefined : lte(auditLog.at, to),
    ),
    orderBy: { at: auditLog.at, seq: auditLog.seq },
    descending: true,
    toItem: toAuditRecord,
  });
}
