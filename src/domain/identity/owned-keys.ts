import { and, eq, gt, isNull, max, sql } from "drizzle-orm";
import { type Check, watchRows } from "../../storage/db/checks.ts";
import { apiKeys } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { permissionsOf } from "../keys/record.ts";
import type { Permissions } from "./authority.ts";

/**
 * What the unrevoked keys of a profile can do while it is active, and a check that they are still so.
 * Keys that differ only in their expiry are given once, with the latest.
 */
export async function readOwnedKeys(
  runtime: Runtime,
  ownerId: string,
): Promise<{ keys: Permissions[]; unchanged: Check }> {
  const { db } = runtime;
  const owned = and(eq(apiKeys.ownerId, ownerId), isNull(apiKeys.revokedAt));
  const { role, scopes, organizationId, allowedIps, rateLimit, quota } = apiKeys;
  const alike = { role, scopes, organizationId, allowedIps, rateLimit, quota };
  const enabled = sql`${apiKeys.enabled} and ${gt(apiKeys.expiryOrder, Date.now())}`.mapWith(Boolean).as("live");
  const watch = watchRows(db, apiKeys, owned);
  const [rows, fingerprint] = await query(
    runtime,
    db.batch([
      db
        .select({ ...alike, enabled, expiresAt: max(apiKeys.expiryOrder).as("latest") })
        .from(apiKeys)
        .where(owned)
        .groupBy(...Object.values(alike), sql`live`),
      watch.statement,
    ]),
  );
  return { keys: rows.map((row) => permissionsOf({ ...row, ownerId })), unchanged: watch.unchanged(fingerprint) };
}
