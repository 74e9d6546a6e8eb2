import { and, desc, eq, gte, inArray, lt, lte, type SQL, sql } from "drizzle-orm";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { PROBLEMS } from "../../base/errors.ts";
import { addressField, flagQuery, idField, startTimeField, timeField } from "../../base/fields.ts";
import { isRefusalCode, OUTCOMES, type Outcome } from "../../base/outcomes.ts";
import type { Caller } from "../../base/principal.ts";
import { timeOfRequestId } from "../../base/request-id.ts";
import { DAY, floorTo, HOUR } from "../../base/time.ts";
import { listPage, pageOf, pageQuery } from "../../storage/db/paging.ts";
import { requestLog, trafficCounts } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { flushCounters } from "../audit/counters.ts";
import { positionAt, type RequestRecord, requestRecord, toRequestRecord } from "./entry.ts";
import { NO_ORGANIZATION } from "./traffic.ts";

export const requestQuery = pageQuery
  .extend({
    requestId: idField.toLowerCase().optional(),
    keyId: idField.optional(),
    organizationId: idField.optional(),
    ip: addressField.optional(),
    status: z.coerce.number().int().min(100).max(999).optional(),
    code: z.enum(OUTCOMES).optional(),
    failed: flagQuery.meta({ description: "`true` leaves out the entries whose code is `ok`." }),
    from: startTimeField.optional(),
    to: timeField.optional(),
  })
  .refine(({ from = 0, to = Infinity }) => from <= to, { path: ["from"], message: "must not be after to" });
export type RequestQuery = z.output<typeof requestQuery>;
type Filter = Partial<Omit<RequestQuery, "limit" | "cursor">>;

export const requestPage = pageOf(requestRecord).extend({
  leftOut: z.int().meta({
    description:
      "The entries that the log had no room for, in the hours that the list covers. Of the other filters, only `organizationId` narrows it.",
  }),
});
export type RequestPage = z.output<typeof requestPage>;

/** An entry past its retention is not shown, even if the hourly job has yet to delete it. */
export function oldestKept({ settings }: Runtime): number {
  return Date.now() - settings.requestLog.days * DAY;
}

/** Both ends are included. An id narrows the span to its own millisecond, and text that is no id to nothing. */
function spanOf(runtime: Runtime, { requestId, from = 0, to = Date.now() + DAY }: Filter): [from: number, to: number] {
  const exactly = requestId === undefined ? undefined : (timeOfRequestId(requestId) ?? 0);
  return [Math.max(from, oldestKept(runtime), exactly ?? 0), Math.min(to, exactly ?? Infinity)];
}

function mayHaveStatus(outcome: Outcome, status: number): boolean {
  if (isRefusalCode(outcome)) return PROBLEMS[outcome][0] === status;
  return status >= 500 === (outcome === "upstream_error");
}

/** A unary plus keeps SQLite from using a column's index. */
const unindexed = (column: SQLiteColumn): SQL => sql`+${column}`;

/**
 * D1 keeps no statistics, so the narrowest index is chosen here. Each has the code in it, and is given every code
 * that could match: SQLite then reads the newest few rows of each, and sorts only those.
 */
function matching(runtime: Runtime, filter: Filter): SQL | undefined {
  const { requestId, keyId, ip, organizationId, status, code, failed } = filter;
  const [from, to] = spanOf(runtime, filter);
  const senders = [
    { column: requestLog.keyId, value: keyId },
    { column: requestLog.ip, value: ip?.text },
    { column: requestLog.organizationId, value: organizationId },
  ].filter(({ value }) => value !== undefined);
  const bySender = requestId === undefined ? senders[0] : undefined;
  const byCode = requestId === undefined && !bySender && (code !== undefined || status !== undefined);
  const codes = OUTCOMES.filter(
    (outcome) =>
      outcome === (code ?? outcome) && !(failed && outcome === "ok") && (!status || mayHaveStatus(outcome, status)),
  );
  const onlyStatus = status ?? (code && isRefusalCode(code) ? PROBLEMS[code][0] : undefined);
  return and(
    gte(requestLog.position, positionAt(from)),
    lt(requestLog.position, positionAt(to + 1)),
    requestId === undefined ? undefined : eq(requestLog.requestId, requestId),
    ...senders.map(
      (sender) => sql`${sender === bySender ? sender.column : unindexed(sender.column)} = ${sender.value}`,
    ),
    inArray(bySender || byCode ? sql`${requestLog.code}` : unindexed(requestLog.code), codes),
    onlyStatus ? sql`${byCode ? requestLog.status : unindexed(requestLog.status)} = ${onlyStatus}` : undefined,
  );
}

async function countLeftOut(runtime: Runtime, filter: Filter): Promise<number> {
  const [from, to] = spanOf(runtime, filter);
  if (from > to) return 0;
  const { organizationId, hour, leftOut } = trafficCounts;
  const [sum] = await query(
    runtime,
    runtime.db
      .select({ leftOut: sql<number>`total(${leftOut})` })
      .from(trafficCounts)
      .where(
        and(
          eq(organizationId, filter.organizationId ?? NO_ORGANIZATION),
          gte(hour, floorTo(from, HOUR)),
          lte(hour, to),
        ),
      ),
  );
  return sum?.leftOut ?? 0;
}

/** Newest first. A caller in an organization sees only its own. */
export async function listRequests(runtime: Runtime, { principal }: Caller, given: RequestQuery): Promise<RequestPage> {
  const organizationId = principal.organizationId ?? given.organizationId;
  if (organizationId !== (given.organizationId ?? organizationId))
    return { items: [], total: 0, nextCursor: null, leftOut: 0 };
  const filter = { ...given, organizationId };
  await flushCounters(runtime);
  const [page, leftOut] = await Promise.all([
    listPage(runtime, given, {
      table: requestLog,
      select: () => runtime.db.select().from(requestLog).$dynamic(),
      where: matching(runtime, filter),
      orderBy: { position: requestLog.position },
      descending: true,
      toItem: toRequestRecord,
    }),
    countLeftOut(runtime, filter),
  ]);
  return { ...page, leftOut };
}

/** One request's entry. If there is none, `leftOut` says how many entries of its hour had no room. */
export async function findRequest(
  runtime: Runtime,
  caller: Caller,
  id: string,
): Promise<{ entry?: RequestRecord; leftOut: number }> {
  const { items, leftOut } = await listRequests(runtime, caller, {
    requestId: id.toLowerCase(),
    failed: false,
    limit: 1,
  });
  return { entry: items[0], leftOut };
}

/** The newest failures of an organization or a key. The caller must have checked that the reader may see them. */
export async function recentFailures(
  runtime: Runtime,
  whose: { organizationId: string; keyId?: string } | { organizationId?: string; keyId: string },
  limit = 10,
): Promise<RequestRecord[]> {
  await flushCounters(runtime);
  const where = matching(runtime, { ...whose, failed: true });
  const newest = runtime.db.select().from(requestLog).where(where).orderBy(desc(requestLog.position)).limit(limit);
  return (await query(runtime, newest)).map(toRequestRecord);
}
