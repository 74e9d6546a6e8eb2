import { sql } from "drizzle-orm";
import { index, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { QuotaPeriod } from "../../../base/access.ts";
import type { Outcome } from "../../../base/outcomes.ts";

export const requestLog = sqliteTable(
  "request_log",
  {
    /** `at` times 1,000, plus a serial number. A request's id holds its time, so neither needs an index. */
    position: integer("position").primaryKey(),
    requestId: text("request_id").notNull(),
    at: integer("at").notNull(),
    method: text("method").notNull(),
    path: text("path").notNull(),
    status: integer("status").notNull(),
    code: text("code").$type<Outcome>().notNull(),
    detail: text("detail"),
    keyId: text("key_id"),
    organizationId: text("organization_id"),
    ip: text("ip"),
    durationMs: integer("duration_ms").notNull(),
    upstreamMs: integer("upstream_ms"),
    units: integer("units").notNull(),
  },
  (table) => [
    index("request_log_by_code").on(table.code, table.status),
    index("request_log_by_key").on(table.keyId, table.code).where(sql`key_id is not null`),
    index("request_log_by_organization").on(table.organizationId, table.code).where(sql`organization_id is not null`),
    index("request_log_by_ip").on(table.ip, table.code).where(sql`ip is not null`),
  ],
);

const tally = <Name extends string | number>(column: string) =>
  text(column, { mode: "json" }).$type<Partial<Record<Name, number>>>().notNull();

/** Every request, counted by the hour: once for its organization, and once in the row whose id is empty. */
export const trafficCounts = sqliteTable(
  "traffic_counts",
  {
    organizationId: text("organization_id").notNull(),
    hour: integer("hour").notNull(),
    requests: integer("requests").notNull(),
    outcomes: tally<Outcome>("outcomes"),
    /** The upstream's answers, by the upper bound in milliseconds of the time that they took. */
    latency: tally<number>("latency"),
    /** The entries that the request log had no room for. */
    leftOut: integer("left_out").notNull(),
    /** In the row of all: the requests of the hour's busiest organizations, so that ranking them need not read each one's row. */
    busiest: tally<string>("busiest"),
  },
  (table) => [
    primaryKey({ columns: [table.organizationId, table.hour] }),
    index("traffic_counts_by_hour").on(table.hour),
  ],
);

/** The quotas that a request found nearly spent, so that the overview need not look at every key and organization. */
export const lowQuotas = sqliteTable(
  "low_quotas",
  {
    /** A key's id, or `organizationId` again for the quota that its keys share. */
    id: text("id").primaryKey(),
    organizationId: text("organization_id"),
    period: text("period").$type<QuotaPeriod>().notNull(),
    used: integer("used").notNull(),
    /** Such as "2030-01 85% of 1000". The row is written only when this changes. */
    stage: text("stage").notNull(),
    at: integer("at").notNull(),
  },
  (table) => [
    index("low_quotas_by_time").on(table.at),
    index("low_quotas_by_organization").on(table.organizationId, table.at),
  ],
);
