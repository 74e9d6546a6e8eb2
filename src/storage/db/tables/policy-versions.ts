import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";

/** The policies that have been in force, oldest first. */
export const policyVersions = sqliteTable("policy_versions", {
  number: integer("number").primaryKey(),
  /** As in the policy's own row, so it also says which path syntax the document has. */
  etag: text("etag").notNull(),
  rules: integer("rules").notNull(),
  /** Null for the default policy, and for one that came from another deployment's backup. */
  savedAt: integer("saved_at"),
  savedByName: text("saved_by_name"),
  restoredFrom: integer("restored_from"),
  // Last, so that a list need not read past it.
  document: text("document").notNull(),
});
