import { and, eq, gt, isNull, max, type SQL, sql } from "drizzle-orm";
import { type Check, watchRows } from "../../storage/db/checks.ts";
import { apiKeys } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { permissionsOf } from "../keys/record.ts";
import type { Permissions } from "./authority.ts";

/**
 * What the unrevoked keys among `which` can do while their owner and organization are active, and a check that they are still so.
 * Keys that differ only in their expiry are given once, with the latest.
 */
export async function readKeyPermissions(
  runtime: Runtime,
  which: SQL | undefined,
): Promise<{ keys: Permissions[]; unchanged: Check }> {
  const { db } = runtime;
  const owned = and(which, isNull(apiKeys.revokedAt));
  const { role, scopes, ownerId, organizationId, allowedIps, rateLimit, quota, trusted } = apiKeys;
  const alike = { role, scopes, ownerId, organizationId, allowedIps, rateLimit, quota, trusted };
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
  return { keys: rows.map(permissionsOf), unchanged: watch.unchanged(fingerprint) };
}

export function readOwnedKeys(runtime: Runtime, ownerId: string): ReturnType<typeof readKeyPermissions> {
  return readKeyPermissions(runtime, eq(apiKeys.ownerId, ownerId));
}
