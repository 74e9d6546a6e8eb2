import { and, eq, lt, type SQL, sql } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { DAY } from "../../base/time.ts";
import { requireDatabase } from "../../storage/cache/snapshot.ts";
import {
  auditLog,
  bans,
  consoleSessions,
  keyUsage,
  portalForms,
  portalSessions,
  securityCounts,
} from "../../storage/db/schema.ts";
import { writesPerRow, writeWithinBudget } from "../../storage/db/write-budget.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { lapsedRequestRows } from "../requests/retention.ts";

/** D1 runs one query at a time, so a backlog goes in short slices that requests can get between. */
const ROWS_PER_SLICE = 5000;
/** Leaves room under the free plan's 50 queries an invocation. The next run takes what is left. */
const MOST_SLICES = 30;
/** A slice must fit in what is left of a daily write budget. At this size, a full one takes under a tenth. */
const SLICES_PER_BUDGET = 200;

/** Deletes counts, logged requests and automatic bans past their retention. What an administrator changed is kept for good. */
export async function applyRetention(runtime: Runtime, now: number): Promise<void> {
  const { db, settings } = runtime;
  await requireDatabase(runtime);
  const cutoff = now - settings.retentionDays * DAY;
  const lapsed: [SQLiteTable, SQL | undefined][] = [
    [keyUsage, lt(keyUsage.hour, cutoff)],
    [securityCounts, lt(securityCounts.hour, cutoff)],
    [auditLog, and(eq(auditLog.action, "ban.automatic"), lt(auditLog.at, cutoff))],
    // A lifted ban's row is kept for a day, so that a late copy of the ban cannot list it again.
    [bans, and(lt(bans.bannedUntil, now), lt(bans.changedAt, now - DAY))],
    [consoleSessions, lt(consoleSessions.expiresAt, now)],
    [portalSessions, lt(portalSessions.expiresAt, now)],
    [portalForms, lt(portalForms.sentAt, now - DAY)],
    ...lapsedRequestRows(settings, now),
  ];
  const limit = Math.min(ROWS_PER_SLICE, Math.ceil((settings.dailyWriteBudget ?? Infinity) / SLICES_PER_BUDGET));
  const slices = lapsed.map(([table, where]) => ({
    table,
    ids: sql`(select rowid from ${table} where ${where} limit ${limit})`,
  }));
  const rows = sql.join(
    slices.map(({ table, ids }) => sql`(select count(*) from ${ids}) * ${writesPerRow(table)}`),
    sql` + `,
  );

  for (let slice = 0; slice < MOST_SLICES; slice++) {
    const deletions = slices.map(({ table, ids }) => db.delete(table).where(sql`rowid in ${ids}`));
    const results = (await writeWithinBudget(runtime, rows, deletions)) as D1Result[] | undefined;
    if (!results || results.every(({ meta }) => meta.changes < limit)) return;
  }
}
