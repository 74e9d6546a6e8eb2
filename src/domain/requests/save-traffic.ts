// The writes for all that is known of requests but their entries. They join the batch that saves the other counts.
import { type SQL, sql } from "drizzle-orm";
import { asRows, replacing } from "../../storage/db/bulk.ts";
import type { Database, Statement } from "../../storage/db/client.ts";
import { lowQuotas, requestLog, trafficCounts } from "../../storage/db/schema.ts";
import { writesPerRow } from "../../storage/db/write-budget.ts";
import type { LowQuota, RequestCounts } from "./buffer.ts";
import { type Entry, positionAt, type StreamEnd } from "./entry.ts";
import { NO_ORGANIZATION, type Traffic, TrafficBuffer } from "./traffic.ts";

export interface BudgetedWrite {
  statement: Statement;
  /** What it will write. */
  rows: SQL;
}

const BUSIEST_PER_HOUR = 10;

function addedTally(name: string): SQL {
  const column = sql.raw(name);
  return sql`json_patch(${column}, (select json_group_object(key, value + coalesce(${column} ->> ('$."' || key || '"'), 0))
    from json_each(excluded.${column})))`;
}

/** Counts only grow, so the hour's busiest are among those that were, and those that have just been added to. */
const BUSIEST = sql`(select json_group_object(key, value) from (
  select key, value from json_each(json_patch(traffic_counts.busiest, (
    select json_group_object(own.organization_id, own.requests) from json_each(excluded.busiest) as added
    cross join traffic_counts as own on own.organization_id = added.key and own.hour = excluded.hour)))
  order by value desc limit ${BUSIEST_PER_HOUR}))`;

function writeTraffic(db: Database, rows: (typeof trafficCounts.$inferSelect)[], busiest?: SQL): BudgetedWrite {
  const set = {
    requests: sql`requests + excluded.requests`,
    outcomes: addedTally("outcomes"),
    latency: addedTally("latency"),
    leftOut: sql`left_out + excluded.left_out`,
    busiest,
  };
  const given = JSON.stringify(rows.map(({ organizationId, hour }) => [organizationId, hour]));
  const hasRow = sql`exists (select 1 from traffic_counts where organization_id = value ->> 0 and hour = value ->> 1)`;
  return {
    statement: db
      .insert(trafficCounts)
      .select(asRows(trafficCounts, rows))
      .onConflictDoUpdate({ target: [trafficCounts.organizationId, trafficCounts.hour], set }),
    rows: sql`(select total(iif(${hasRow}, 1, ${writesPerRow(trafficCounts)})) from json_each(${given}))`,
  };
}

/** The organizations' rows go first, since each hour's total ranks them. */
function trafficWrites(db: Database, traffic: Traffic[]): BudgetedWrite[] {
  const own = traffic.filter(({ organizationId }) => organizationId !== NO_ORGANIZATION);
  const sums = new TrafficBuffer();
  for (const row of traffic) sums.add({ ...row, organizationId: NO_ORGANIZATION });
  const totals = sums.take().map((total) => {
    const added = own.filter(({ hour }) => hour === total.hour);
    return { ...total, busiest: Object.fromEntries(added.map((row) => [row.organizationId, row.requests])) };
  });
  const ownRows = own.map((row) => ({ ...row, busiest: {} }));
  return [
    ...(own.length > 0 ? [writeTraffic(db, ownRows)] : []),
    ...(totals.length > 0 ? [writeTraffic(db, totals, BUSIEST)] : []),
  ];
}

function writeStreamEnds(db: Database, ends: StreamEnd[]): BudgetedWrite {
  const given = ends.map(({ requestId, at, durationMs, units }) => [requestId, positionAt(at), durationMs, units]);
  const found = sql`(select entry.position as found, value ->> 2 as lasted, value ->> 3 as cost
    from json_each(${JSON.stringify(given)}) cross join request_log as entry on entry.request_id = value ->> 0
    and entry.position >= value ->> 1 and entry.position < (value ->> 1) + ${positionAt(1)})`;
  return {
    statement: db
      .update(requestLog)
      .set({ durationMs: sql`lasted`, units: sql`cost` })
      .from(found)
      .where(sql`position = found`),
    rows: sql`(select count(*) from ${found})`,
  };
}

function writeLowQuotas(db: Database, quotas: LowQuota[]): BudgetedWrite {
  const given = JSON.stringify(quotas.map(({ id, stage }) => [id, stage]));
  const isNoted = sql`exists (select 1 from low_quotas where low_quotas.id = value ->> 0 and stage = value ->> 1)`;
  return {
    statement: db
      .insert(lowQuotas)
      .select(asRows(lowQuotas, quotas))
      .onConflictDoUpdate({
        target: lowQuotas.id,
        set: replacing(lowQuotas, "organizationId", "period", "used", "stage", "at"),
        setWhere: sql`stage != excluded.stage and at <= excluded.at`,
      }),
    rows: sql`(select count(*) * ${writesPerRow(lowQuotas)} from json_each(${given}) where not ${isNoted})`,
  };
}

export function requestWrites(db: Database, counts: RequestCounts, leftOut: Entry[]): BudgetedWrite[] {
  const traffic = new TrafficBuffer();
  for (const row of counts.traffic) traffic.add(row);
  for (const entry of leftOut) traffic.countLeftOut(entry);
  return [
    ...trafficWrites(db, traffic.take()),
    ...(counts.streamEnds.length > 0 ? [writeStreamEnds(db, counts.streamEnds)] : []),
    ...(counts.lowQuotas.length > 0 ? [writeLowQuotas(db, counts.lowQuotas)] : []),
  ];
}
