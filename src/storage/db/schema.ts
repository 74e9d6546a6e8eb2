import { sql } from "drizzle-orm";
import { index, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { type Quota, type RateLimit, ROLES } from "../../base/access.ts";
import type { Region } from "../../base/region.ts";
import type { History } from "../changes.ts";

export * from "./tables/billing.ts";
export * from "./tables/policy-versions.ts";
export * from "./tables/portal.ts";
export * from "./tables/requests.ts";
export * from "./tables/webhooks.ts";

// Times are milliseconds since the epoch. No foreign key cascades: a drizzle-kit table rebuild would fire it.

const names = (column: string) => text(column, { mode: "json" }).$type<string[]>().notNull();
const role = () => text("role", { enum: ROLES }).notNull();
/** Insertion order, which breaks ties between rows made in one millisecond. */
const sequence = () => integer("seq").primaryKey();
/** Counts edits, so that a write can require the row to be as it was read. */
const revision = () => integer("revision").notNull().default(0);

/** One row: what an isolate reads to renew its lease. */
export const state = sqliteTable("state", {
  id: integer("id").primaryKey(),
  /** Replaced by every change to a cached fact. Random, not a counter, so that a restore cannot repeat one. */
  version: text("version").notNull(),
  /** Replaced when the IP rules, the policy, the catalogue or a provider config changes. */
  rulesVersion: text("rules_version").notNull(),
  /** The longest lease an isolate may take from now on. */
  leaseMs: integer("lease_ms").notNull(),
  /** By the database's clock, when every longer lease has ended, those of replicas included. A writer of 0.1.0 waits for it. */
  longLeasesEndAt: integer("long_leases_end_at").notNull(),
  /** The same for isolates alone. A trigger sets it whenever `leaseMs` is lowered, so that it also holds when 0.1.0 does that. */
  isolateLeasesEndAt: integer("isolate_leases_end_at").notNull().default(0),
  /** The last few changes that replaced `version`, and what each touched. */
  changes: text("changes", { mode: "json" }).$type<History["changes"]>().notNull().default([]),
  /** The UTC day, as its first millisecond, and the rows that optional writes have used on it. */
  budgetDay: integer("budget_day").notNull().default(0),
  budgetUsed: integer("budget_used").notNull().default(0),
  /** Generated once; ephemeral keys are signed with a key derived from it. */
  seed: text("seed").notNull(),
  saltCheck: text("salt_check"),
  hasImportedKeys: integer("has_imported_keys", { mode: "boolean" }).notNull(),
  /** Set for good by the first trusted key or plan. Until then, a banned address is refused with no look at its key. */
  hasTrustedKeys: integer("has_trusted_keys", { mode: "boolean" }).notNull().default(false),
});

/** The replicas that hold a lease, which a writer must tell of its change. */
export const replicas = sqliteTable("replicas", {
  /** The Durable Object's id. */
  id: text("id").primaryKey(),
  region: text("region").$type<Region>().notNull(),
  /** By the database's clock. */
  expiresAt: integer("expires_at").notNull(),
  /** The longest lease that an isolate may hold from this replica. */
  isolateLeaseMs: integer("isolate_lease_ms").notNull(),
  /** The last version that the replica found by itself. */
  appliedVersion: text("applied_version"),
});

export const policy = sqliteTable("policy", {
  id: integer("id").primaryKey(),
  document: text("document").notNull(),
  etag: text("etag").notNull(),
});

/** The operator's scopes. Keyward's own are in the code. */
export const scopes = sqliteTable("scopes", { name: text("name").primaryKey() });

export const roles = sqliteTable("roles", { role: role().primaryKey(), scopes: names("scopes"), revision: revision() });

export const profiles = sqliteTable("profiles", {
  seq: sequence(),
  id: text("id").notNull().unique(),
  name: text("name").notNull(),
  role: role(),
  status: text("status", { enum: ["active", "inactive"] }).notNull(),
  externalId: text("external_id").unique(),
  grants: names("grants"),
  denies: names("denies"),
  createdAt: integer("created_at").notNull(),
  revision: revision(),
});

export const organizations = sqliteTable(
  "organizations",
  {
    seq: sequence(),
    id: text("id").notNull().unique(),
    name: text("name").notNull(),
    createdAt: integer("created_at").notNull(),
    /** As a key's. Null in a row that 0.1.0 wrote. */
    foldedName: text("folded_name"),
    planId: text("plan_id"),
    externalId: text("external_id").unique(),
    meta: text("meta", { mode: "json" }).$type<Record<string, unknown>>(),
    enabled: integer("enabled", { mode: "boolean" }).notNull().default(true),
    /** These two override the plan's. */
    rateLimit: text("rate_limit", { mode: "json" }).$type<RateLimit>(),
    quota: text("quota", { mode: "json" }).$type<Quota>(),
    revision: revision(),
  },
  (table) => [index("organizations_by_plan").on(table.planId)],
);

export const apiKeys = sqliteTable(
  "api_keys",
  {
    seq: sequence(),
    id: text("id").notNull().unique(),
    name: text("name").notNull(),
    /** SQLite folds the case of ASCII only, so search and sort use this. */
    foldedName: text("folded_name").notNull(),
    description: text("description"),
    prefix: text("prefix").notNull(),
    role: role(),
    scopes: names("scopes"),
    ownerId: text("owner_id").notNull(),
    /** Set when the owner's profile is deleted. */
    formerOwnerName: text("former_owner_name"),
    createdBy: text("created_by").notNull(),
    organizationId: text("organization_id"),
    meta: text("meta", { mode: "json" }).$type<Record<string, unknown>>(),
    enabled: integer("enabled", { mode: "boolean" }).notNull(),
    allowedIps: names("allowed_ips"),
    rateLimit: text("rate_limit", { mode: "json" }).$type<RateLimit>(),
    quota: text("quota", { mode: "json" }).$type<Quota>(),
    expiresAt: integer("expires_at"),
    lastUsedAt: integer("last_used_at"),
    revokedAt: integer("revoked_at"),
    createdAt: integer("created_at").notNull(),
    revision: revision(),
    // A cursor cannot step past NULL, so sorting uses these.
    expiryOrder: integer("expiry_order").generatedAlwaysAs(sql`coalesce(expires_at, 9007199254740991)`),
    useOrder: integer("use_order").generatedAlwaysAs(sql`coalesce(last_used_at, 0)`),
    trusted: integer("trusted", { mode: "boolean" }).notNull().default(false),
  },
  (table) => [
    index("api_keys_by_created").on(table.createdAt),
    index("api_keys_by_name").on(table.foldedName),
    index("api_keys_by_expiry").on(table.expiryOrder),
    index("api_keys_by_use").on(table.useOrder),
    index("api_keys_by_owner").on(table.ownerId, table.createdAt),
    index("api_keys_by_organization").on(table.organizationId, table.createdAt),
  ],
);

/** Every secret a key has ever had. Rows outlive their key, which is how a retired secret is recognised. */
export const keySecrets = sqliteTable(
  "key_secrets",
  {
    hash: text("hash").primaryKey(),
    keyId: text("key_id").notNull(),
    scheme: text("scheme", { enum: ["keyward", "sha256", "salted-sha256"] }).notNull(),
    /** The per-key salt, for the `keyward` scheme. */
    salt: text("salt"),
    retiresAt: integer("retires_at"),
    /**
     * Set on imported secrets that were dead when 0.1.0 was upgraded. There a dead copy of a secret
     * also stopped the original, which the upgrade must not bring back.
     */
    stopsOriginal: integer("stops_original", { mode: "boolean" }).notNull().default(false),
  },
  (table) => [index("key_secrets_by_key").on(table.keyId)],
);

/**
 * The keys with a quota that have been presented. A Durable Object stays where it is first called,
 * so an administrator's look at a quota must not call it before the key's own traffic has.
 */
export const presentedKeys = sqliteTable("presented_keys", { keyId: text("key_id").primaryKey() });

export const ipRules = sqliteTable("ip_rules", {
  seq: sequence(),
  id: text("id").notNull().unique(),
  action: text("action", { enum: ["allow", "deny"] }).notNull(),
  cidr: text("cidr").notNull(),
  // The range's ends, so that a cold isolate parses no address.
  first: text("first").notNull(),
  last: text("last").notNull(),
  description: text("description"),
  enabled: integer("enabled", { mode: "boolean" }).notNull(),
  createdAt: integer("created_at").notNull(),
});

export const providerConfigs = sqliteTable(
  "provider_configs",
  {
    provider: text("provider").notNull(),
    name: text("name").notNull(),
    /** Ciphertext when `isSecret`. */
    value: text("value").notNull(),
    isSecret: integer("is_secret", { mode: "boolean" }).notNull(),
    updatedAt: integer("updated_at").notNull(),
  },
  (table) => [primaryKey({ columns: [table.provider, table.name] })],
);

/** A copy for listing. The address's Durable Object owns the ban. */
export const bans = sqliteTable(
  "bans",
  {
    ip: text("ip").primaryKey(),
    /** 0 once lifted. */
    bannedUntil: integer("banned_until").notNull(),
    failedAttempts: integer("failed_attempts").notNull(),
    source: text("source").notNull(),
    reason: text("reason").notNull(),
    changedAt: integer("changed_at").notNull(),
  },
  (table) => [index("bans_by_end").on(table.bannedUntil)],
);

export const auditLog = sqliteTable(
  "audit_log",
  {
    seq: sequence(),
    id: text("id").notNull().unique(),
    at: integer("at").notNull(),
    action: text("action").notNull(),
    actor: text("actor").notNull(),
    actorName: text("actor_name"),
    ip: text("ip"),
    target: text("target"),
    details: text("details", { mode: "json" }).$type<Record<string, unknown>>().notNull(),
  },
  (table) => [
    index("audit_log_by_time").on(table.at),
    index("audit_log_by_action").on(table.action, table.at),
    index("audit_log_by_actor").on(table.actor, table.at),
    index("audit_log_by_target").on(table.target, table.at),
  ],
);

export const keyUsage = sqliteTable(
  "key_usage",
  {
    keyId: text("key_id").notNull(),
    hour: integer("hour").notNull(),
    allowed: integer("allowed").notNull(),
    refused: integer("refused").notNull(),
  },
  (table) => [primaryKey({ columns: [table.keyId, table.hour] }), index("key_usage_by_hour").on(table.hour)],
);

export const securityCounts = sqliteTable(
  "security_counts",
  {
    hour: integer("hour").notNull(),
    kind: text("kind", { enum: ["failures", "throttled", "blocked"] }).notNull(),
    source: text("source").notNull(),
    ip: text("ip").notNull(),
    count: integer("count").notNull(),
  },
  (table) => [primaryKey({ columns: [table.hour, table.kind, table.source, table.ip] })],
);

export const consoleSessions = sqliteTable("console_sessions", {
  hash: text("hash").primaryKey(),
  /** JSON: the credential that signed in. */
  origin: text("origin").notNull(),
  expiresAt: integer("expires_at").notNull(),
});
