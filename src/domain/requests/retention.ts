import { lt, type SQL } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import type { Settings } from "../../base/settings.ts";
import { DAY } from "../../base/time.ts";
import { lowQuotas, requestLog, trafficCounts } from "../../storage/db/schema.ts";
import { positionAt } from "./entry.ts";

/** The longest period of a quota that starts again. */
const LOW_QUOTA_DAYS = 31;

/** The rows that the hourly job deletes. */
export function lapsedRequestRows({ requestLog: log, retentionDays }: Settings, now: number): [SQLiteTable, SQL][] {
  return [
    [requestLog, lt(requestLog.position, positionAt(now - log.days * DAY))],
    // They also hold how many entries the log left out.
    [trafficCounts, lt(trafficCounts.hour, now - Math.max(retentionDays, log.days) * DAY)],
    [lowQuotas, lt(lowQuotas.at, now - LOW_QUOTA_DAYS * DAY)],
  ];
}
