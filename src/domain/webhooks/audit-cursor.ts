// Reads a webhook's events out of the audit log, which is written in each change's own transaction.
import { and, asc, desc, eq, getTableColumns, gt, inArray, or, type SQL, sql } from "drizzle-orm";
import { listed } from "../../storage/db/bulk.ts";
import { apiKeys, auditLog, webhooks } from "../../storage/db/schema.ts";
import { toAuditRecord } from "../../storage/events.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { EVERY_EVENT, type Subscription, wants } from "./event-types.ts";
import { toAuditEvent, type WebhookEvent } from "./message.ts";
import type { Lane } from "./queue.ts";

/** The last entry read, and what the webhook asked for when that entry was written. */
export interface AuditCursor extends Subscription {
  seq: number;
  id: string;
  at: number;
}

const PAGE_SIZE = 100;
/** Longer details could never be sent, and a page of them would not fit in memory. */
const LONGEST_DETAILS = 100_000;

const position = { seq: auditLog.seq, id: auditLog.id, at: auditLog.at };

function selectNewest({ db }: Runtime) {
  return db.select(position).from(auditLog).orderBy(desc(auditLog.seq)).limit(1);
}

/** Stands just after the webhook's creation. */
export async function firstCursor(runtime: Runtime, id: string, present: Subscription): Promise<AuditCursor> {
  const { db } = runtime;
  const creation = db
    .select({ ...position, details: auditLog.details })
    .from(auditLog)
    .where(and(eq(auditLog.target, id), eq(auditLog.action, "webhook.create")));
  const [[created], [newest]] = await query(runtime, db.batch([creation, selectNewest(runtime)]));
  // A row that was added by hand has no entry.
  const { seq = 0, id: entryId = "", at = 0 } = created ?? newest ?? {};
  return { seq, id: entryId, at, ...edited(present, created?.details ?? {}) };
}

function edited(before: Subscription, details: Partial<Subscription>): Subscription {
  const { events = before.events, enabled = before.enabled } = details;
  return { events, enabled };
}

/**
 * `seq` is a rowid, which SQLite gives out again once retention or a restore has removed the newest rows.
 * So if the cursor's own entry is gone, reading goes back to the first entry that is no older than it was.
 */
function seqOf({ seq, id, at }: AuditCursor): SQL {
  return sql`(select case when exists (select 1 from audit_log where seq = ${seq} and id = ${id}) then ${seq}
    else (select min(seq) - 1 from audit_log indexed by audit_log_by_time where at >= ${at}) end)`;
}

/** The next page of a lane's events. Automatic bans are the bulk lane's, so that no other change waits behind them. */
export async function readAuditEvents(
  runtime: Runtime,
  webhookId: string,
  lane: Lane,
  cursor: AuditCursor,
): Promise<{ events: WebhookEvent[]; cursor: AuditCursor; hasMore: boolean }> {
  const { db } = runtime;
  // The unary plus keeps SQLite from the other indexes, which would read all that is behind the cursor too.
  const [action, target] = [sql`+${auditLog.action}`, sql`+${auditLog.target}`];
  const isWanted = and(
    cursor.enabled ? sql`(${action} = 'ban.automatic') = ${Number(lane === "bulk")}` : sql`false`,
    cursor.events.includes(EVERY_EVENT) ? undefined : inArray(action, listed(cursor.events)),
  );
  const isTooLong = sql<number>`length(details) > ${LONGEST_DETAILS}`;
  const page = db
    .select({
      ...getTableColumns(auditLog),
      details: sql`iif(${isTooLong}, '{}', details)`.mapWith(auditLog.details).as("short_details"),
      isTooLong: isTooLong.as("is_too_long"),
      organizationOfKey: apiKeys.organizationId,
    })
    .from(auditLog)
    .leftJoin(apiKeys, eq(apiKeys.id, auditLog.target))
    .where(and(gt(auditLog.seq, seqOf(cursor)), or(isWanted, and(eq(action, "webhook.update"), eq(target, webhookId)))))
    .orderBy(asc(auditLog.seq))
    .limit(PAGE_SIZE);
  const subscription = db
    .select({ events: webhooks.events, enabled: webhooks.enabled })
    .from(webhooks)
    .where(eq(webhooks.id, webhookId));
  const [rows, [newest], [present]] = await query(runtime, db.batch([page, selectNewest(runtime), subscription]));

  // The entries after an edit of this webhook must be chosen by what it then asked for.
  const edit = rows.find((row) => row.action === "webhook.update" && row.target === webhookId);
  const read = edit ? rows.slice(0, rows.indexOf(edit) + 1) : rows;
  const events = read
    .filter((row) => row !== edit || (lane === "prompt" && wants(cursor, row.action)))
    .map((row) => {
      const event = toAuditEvent(toAuditRecord(row), row.organizationOfKey);
      return row.isTooLong ? { ...event, data: { ...event.data, truncated: true } } : event;
    });
  const last = edit ?? rows[PAGE_SIZE - 1];
  if (!last) return { events, cursor: { ...cursor, ...newest, ...present }, hasMore: false };
  const { seq, id, at } = last;
  return { events, cursor: { seq, id, at, ...edited(cursor, edit?.details ?? {}) }, hasMore: true };
}
