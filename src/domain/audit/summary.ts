import { count, desc, gt, type SQL, sql } from "drizzle-orm";
import { z } from "zod";
import { floorTo, HOUR, toIso } from "../../base/time.ts";
import { bans } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { flushCounters } from "./counters.ts";
import { OTHER } from "./counts.ts";

export const hoursQuery = z.object({
  hours: z.coerce
    .number()
    .int()
    .min(1)
    .max(31 * 24)
    .default(24),
});

/** The start of the last `hours` whole hours, the present one included. */
export function startOfHours(hours: number, now: number): number {
  return floorTo(now, HOUR) - (hours - 1) * HOUR;
}

const counts = z.object({ failures: z.int(), throttled: z.int(), blocked: z.int(), bans: z.int() });
type Counts = z.output<typeof counts>;

export const summaryRecord = z
  .object({
    from: z.string(),
    totals: counts,
    activeBans: z.int(),
    byHour: z.array(counts.extend({ hour: z.string() })),
    bySource: z.array(counts.extend({ source: z.string() })),
    byAddress: z.array(counts.extend({ ip: z.string() })),
  })
  .meta({ id: "SecuritySummary" });
export type SummaryRecord = z.output<typeof summaryRecord>;

const TOP = 20;

/** Refusals come from the hourly counts, and bans from the audit log, where none is lost. */
function incidentsSince(from: number): SQL {
  return sql`(
    select hour, kind, source, ip, count from security_counts where hour >= ${from}
    union all
    select at - at % ${sql.raw(String(HOUR))}, 'bans', details ->> 'source', target, 1 from audit_log
    where action in ('ban.automatic', 'ban.create') and at >= ${from}
  )`;
}

export async function readSummary(runtime: Runtime, hours: number): Promise<SummaryRecord> {
  const { db } = runtime;
  await flushCounters(runtime);
  const now = Date.now();
  const from = startOfHours(hours, now);
  const sumOf = (kind: keyof Counts) => sql<number>`sum(iif(kind = ${kind}, count, 0))`.as(kind);
  const sums = {
    failures: sumOf("failures"),
    throttled: sumOf("throttled"),
    blocked: sumOf("blocked"),
    bans: sumOf("bans"),
  };
  const groupedBy = <Group>(column: SQL<Group>, where?: SQL) =>
    db
      .select({ group: column.as("grouped"), ...sums })
      .from(incidentsSince(from))
      .where(where)
      .groupBy(column);
  const mostFirst = desc(sql`sum(count)`);
  const [byHour, bySource, byAddress, [active]] = await query(
    runtime,
    db.batch([
      groupedBy(sql<number>`hour`).orderBy(sql`hour`),
      groupedBy(sql<string>`source`).orderBy(mostFirst).limit(TOP),
      groupedBy(sql<string>`ip`, sql`ip != ${OTHER}`).orderBy(mostFirst).limit(TOP),
      db.select({ total: count() }).from(bans).where(gt(bans.bannedUntil, now)),
    ]),
  );
  const total = (kind: keyof Counts): number => byHour.reduce((sum, row) => sum + row[kind], 0);
  return {
    from: toIso(from),
    totals: {
      failures: total("failures"),
      throttled: total("throttled"),
      blocked: total("blocked"),
      bans: total("bans"),
    },
    activeBans: active?.total ?? 0,
    byHour: byHour.map(({ group, ...rest }) => ({ hour: toIso(group), ...rest })),
    bySource: bySource.map(({ group, ...rest }) => ({ source: group, ...rest })),
    byAddress: byAddress.map(({ group, ...rest }) => ({ ip: group, ...rest })),
  };
}
