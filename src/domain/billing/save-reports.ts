import { sql } from "drizzle-orm";
import { asRows, replacing } from "../../storage/db/bulk.ts";
import type { Database } from "../../storage/db/client.ts";
import { accounts, dailyKeyUsage, dailyUsage, presentedOrganizations } from "../../storage/db/schema.ts";
import type { UsageReport } from "./protocol.ts";

/** About 600 KB of JSON, well within the 2 MB that D1 allows a value. */
const MOST_LINES_AT_ONCE = 8000;

function saveTogether(db: Database, reports: UsageReport[]): Promise<unknown> {
  const lines = reports.flatMap(({ organizationId, stamp, rows }) =>
    rows.map((row) => [organizationId, stamp, ...row]),
  );
  const fresh = sql`from json_each(${JSON.stringify(lines)})
    where value ->> 1 > coalesce((select reported_at from accounts where organization_id = value ->> 0), 0)`;
  const set = { requests: sql`requests + excluded.requests`, units: sql`units + excluded.units` };
  const sums = sql`value ->> 0, value ->> 2, sum(value ->> 4), sum(value ->> 5)`;
  const standings = reports.map(({ organizationId, stamp, creditsSpent, used }) => ({
    organizationId,
    reportedAt: stamp,
    creditsSpent,
    used,
  }));
  return db.batch([
    db
      .insert(dailyUsage)
      .select(sql`select ${sums} ${fresh} group by 1, 2`)
      .onConflictDoUpdate({ target: [dailyUsage.organizationId, dailyUsage.date], set }),
    db
      .insert(dailyKeyUsage)
      .select(sql`select ${sums}, value ->> 3 ${fresh} group by 1, 2, 5`)
      .onConflictDoUpdate({ target: [dailyKeyUsage.organizationId, dailyKeyUsage.date, dailyKeyUsage.keyId], set }),
    db
      .insert(accounts)
      .select(asRows(accounts, standings))
      .onConflictDoUpdate({
        target: accounts.organizationId,
        set: replacing(accounts, "reportedAt", "creditsSpent", "used"),
        setWhere: sql`reported_at < excluded.reported_at`,
      }),
    db.insert(presentedOrganizations).select(asRows(presentedOrganizations, standings)).onConflictDoNothing(),
  ]);
}

/** Adds reports to the bills. Repeating one changes nothing. A bill must be whole, so the daily write budget does not apply. */
export async function saveReports(db: Database, given: UsageReport[]): Promise<void> {
  const distinct = new Map(given.map((report) => [`${report.organizationId} ${report.stamp}`, report]));
  // In order, since saving a report makes D1 ignore its organization's earlier ones.
  const reports = [...distinct.values()].sort((left, right) => left.stamp - right.stamp);
  while (reports.length > 0) {
    let lines = 0;
    const tooMany = reports.findIndex(({ rows }) => {
      lines += rows.length;
      return lines > MOST_LINES_AT_ONCE;
    });
    await saveTogether(db, reports.splice(0, tooMany < 0 ? reports.length : tooMany));
  }
}
