import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";

/** Where events go. What waits to be sent, and the attempts made, are in each webhook's Durable Object. */
export const webhooks = sqliteTable("webhooks", {
  seq: integer("seq").primaryKey(),
  id: text("id").notNull().unique(),
  url: text("url").notNull(),
  events: text("events", { mode: "json" }).$type<string[]>().notNull(),
  enabled: integer("enabled", { mode: "boolean" }).notNull(),
  /** Ciphertext. */
  secret: text("secret").notNull(),
  createdAt: integer("created_at").notNull(),
  /** Counts an administrator's edits. */
  revision: integer("revision").notNull().default(0),
  /** A copy of what the webhook's object knows, for lists. Both are null unless its last attempt failed. */
  failingSince: integer("failing_since"),
  lastError: text("last_error"),
});
