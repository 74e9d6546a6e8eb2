import { integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";
import type { Quota, QuotaPeriod, RateLimit } from "../../../base/access.ts";

export const plans = sqliteTable("plans", {
  id: text("id").primaryKey(),
  name: text("name").notNull(),
  rateLimit: text("rate_limit", { mode: "json" }).$type<RateLimit>().notNull(),
  quota: text("quota", { mode: "json" }).$type<Quota>(),
  maxKeys: integer("max_keys"),
});

/** Every purchase of credits. The balance is their sum, less what the organization's Durable Object has spent. */
export const creditGrants = sqliteTable(
  "credit_grants",
  {
    organizationId: text("organization_id").notNull(),
    reference: text("reference").notNull(),
    amount: integer("amount").notNull(),
    createdAt: integer("created_at").notNull(),
  },
  (table) => [primaryKey({ columns: [table.organizationId, table.reference] })],
);

/** One for each organization that ever had a plan or a shared limit. It outlives the organization, as its usage does. */
export const accounts = sqliteTable("accounts", {
  organizationId: text("organization_id").primaryKey(),
  /** Both are set when the organization is deleted. */
  formerName: text("former_name"),
  formerExternalId: text("former_external_id"),
  /** The stamp of the last report that the organization's object made. An earlier or equal one is a repeat. */
  reportedAt: integer("reported_at").notNull().default(0),
  /** As of that report. After a restore, a new object starts from it. */
  creditsSpent: integer("credits_spent").notNull().default(0),
  /** The quota used in each of the periods that hold `reportedAt`, for lists. */
  used: text("used", { mode: "json" }).$type<Record<QuotaPeriod, number>>(),
});

/** The organizations whose keys have been presented, for the same reason as `presented_keys`. */
export const presentedOrganizations = sqliteTable("presented_organizations", {
  organizationId: text("organization_id").primaryKey(),
});

const usageColumns = () => ({
  organizationId: text("organization_id").notNull(),
  /** A UTC date, such as 2030-01-31. */
  date: text("date").notNull(),
  requests: integer("requests").notNull(),
  units: integer("units").notNull(),
});

/** What each organization was charged. The sum of its keys' rows, kept apart so that a bill need not read them. */
export const dailyUsage = sqliteTable("daily_usage", usageColumns(), (table) => [
  primaryKey({ columns: [table.organizationId, table.date] }),
]);

export const dailyKeyUsage = sqliteTable(
  "daily_key_usage",
  { ...usageColumns(), keyId: text("key_id").notNull() },
  (table) => [primaryKey({ columns: [table.organizationId, table.date, table.keyId] })],
);
