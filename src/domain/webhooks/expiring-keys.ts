import { and, asc, eq, gt, isNull, lte, type SQL } from "drizzle-orm";
import { DAY, toIso } from "../../base/time.ts";
import { apiKeys } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import type { WebhookEvent } from "./message.ts";

const NOTICE_MS = 7 * DAY;
const PAGE_SIZE = 500;

/** The last key read, in the order of expiry. */
export interface ExpiryCursor {
  expiresAt: number;
  seq: number;
}

export function expiringAfter(now: number): ExpiryCursor {
  return { expiresAt: now, seq: Number.MAX_SAFE_INTEGER };
}

/** A page of `key.expiring` events. An id names the key and its expiry, so moving the expiry makes a new event. */
export async function readExpiringKeys(
  runtime: Runtime,
  after: ExpiryCursor,
): Promise<{ events: WebhookEvent[]; next?: ExpiryCursor }> {
  const { db } = runtime;
  const now = Date.now();
  const { seq, id, name, prefix, organizationId, expiryOrder, revokedAt } = apiKeys;
  const select = (range: SQL | undefined) =>
    db
      .select({ seq, id, name, prefix, organizationId, expiresAt: expiryOrder })
      .from(apiKeys)
      .where(and(range, isNull(revokedAt)))
      .orderBy(asc(expiryOrder), asc(seq))
      .limit(PAGE_SIZE);
  // Two ranges, so that the index can seek past keys that share an expiry.
  const ranges = db.batch([
    select(and(eq(expiryOrder, after.expiresAt), gt(seq, after.seq))),
    select(and(gt(expiryOrder, after.expiresAt), lte(expiryOrder, now + NOTICE_MS))),
  ]);
  const keys = (await query(runtime, ranges))
    .flat()
    .slice(0, PAGE_SIZE)
    .map((key) => ({ ...key, expiresAt: Number(key.expiresAt) }));
  const events = keys
    .filter(({ expiresAt }) => expiresAt > now)
    .map(({ id: keyId, organizationId, name, prefix, expiresAt }) => ({
      id: `key_expiring_${keyId}_${expiresAt}`,
      type: "key.expiring",
      at: now,
      data: { keyId, organizationId, name, prefix, expiresAt: toIso(expiresAt) },
    }));
  const last = keys[PAGE_SIZE - 1];
  return { events, next: last && { expiresAt: last.expiresAt, seq: last.seq } };
}
