import { index, integer, primaryKey, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { ROLES } from "../../../base/access.ts";
import type { CredentialRef } from "../../../base/principal.ts";

/** The portal's links, and the sessions that they were exchanged for. */
export const portalSessions = sqliteTable(
  "portal_sessions",
  {
    /** Of the link's token or the session's cookie. */
    hash: text("hash").primaryKey(),
    kind: text("kind", { enum: ["link", "session"] }).notNull(),
    minter: text("minter", { mode: "json" }).$type<CredentialRef>().notNull(),
    organizationId: text("organization_id").notNull(),
    /** These two are what its keys get. */
    role: text("role", { enum: ROLES }).notNull(),
    scopes: text("scopes", { mode: "json" }).$type<string[]>().notNull(),
    readOnly: integer("read_only", { mode: "boolean" }).notNull(),
    returnUrl: text("return_url"),
    expiresAt: integer("expires_at").notNull(),
    /** The link was used, or the customer signed out. The row stays, so that its token is not taken for a guess. */
    ended: integer("ended", { mode: "boolean" }).notNull().default(false),
  },
  (table) => [index("portal_sessions_by_expiry").on(table.expiresAt)],
);

/** The forms for which the portal issued a secret in the last day. None works twice, and a customer gets only so many. */
export const portalForms = sqliteTable(
  "portal_forms",
  {
    organizationId: text("organization_id").notNull(),
    id: text("id").notNull(),
    sentAt: integer("sent_at").notNull(),
  },
  (table) => [primaryKey({ columns: [table.organizationId, table.id] })],
);
