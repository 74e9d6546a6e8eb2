import { and, eq, lt, type SQL, sql } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { DAY } from "../../base/time.ts";
import { requireDatabase } from "../../storage/cache/snapshot.ts";
import { auditLog, bans, consoleSessions, keyUsage, securityCounts } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";

/** D1 runs one query at a time, so a backlog goes in short slices that requests can get between. */
const ROWS_PER_SLICE = 5000;
/** Leaves room under the free plan's 50 queries an invocation. The next run takes what is left. */
const MOST_SLICES = 30;

/** Deletes counts and automatic bans past the retention. What an administrator changed is kept for good. */
export async function applyRetention(runtime: Runtime, now: number): Promise<void> {
  const { db, settings } = runtime;
  await requireDatabase(runtime);
  const cutoff = now - settings.retentionDays * DAY;
  const deleteSlice = (table: SQLiteTable, lapsed: SQL | undefined) =>
    db.delete(table).where(sql`rowid in (select rowid from ${table} where ${lapsed} limit ${ROWS_PER_SLICE})`);

  for (let slice = 0; slice < MOST_SLICES; slice++) {
    const results = await query(
      runtime,
      db.batch([
        deleteSlice(keyUsage, lt(keyUsage.hour, cutoff)),
        deleteSlice(securityCounts, lt(securityCounts.hour, cutoff)),
        deleteSlice(auditLog, and(eq(auditLog.action, "ban.automatic"), lt(auditLog.at, cutoff))),
        // A lifted ban's row is kept for a day, so that a late copy of the ban cannot list it again.
        deleteSlice(bans, and(lt(bans.bannedUntil, now), lt(bans.changedAt, now - DAY))),
        deleteSlice(consoleSessions, lt(consoleSessions.expiresAt, now)),
      ]),
    );
    if (results.every(({ meta }) => meta.changes < ROWS_PER_SLICE)) return;
  }
}
