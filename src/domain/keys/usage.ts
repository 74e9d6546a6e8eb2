import { and, eq, gte } from "drizzle-orm";
import { z } from "zod";
import type { Caller } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import { keyUsage, presentedKeys } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { flushCounters } from "../audit/counters.ts";
import { startOfHours } from "../audit/summary.ts";
import { quotaStanding, readOwnQuotaUsed, standingOf } from "../billing/standing.ts";
import { requireKeyRow } from "./list.ts";
import type { KeyRow } from "./record.ts";

export const usageRecord = z
  .object({
    keyId: z.string(),
    from: z.string(),
    allowed: z.int(),
    refused: z.int(),
    hours: z.array(z.object({ hour: z.string(), allowed: z.int(), refused: z.int() })),
    quota: quotaStanding.nullable(),
  })
  .meta({ id: "KeyUsage" });
export type UsageRecord = z.output<typeof usageRecord>;

async function wasPresented(runtime: Runtime, { id, lastUsedAt }: KeyRow): Promise<boolean> {
  // An isolate of 0.1.0 leaves no mark, but does set the time of use.
  if (lastUsedAt !== null) return true;
  return (await query(runtime, runtime.db.select().from(presentedKeys).where(eq(presentedKeys.keyId, id)))).length > 0;
}

async function readQuota(runtime: Runtime, key: KeyRow): Promise<UsageRecord["quota"]> {
  const { id, quota } = key;
  if (!quota) return null;
  return standingOf(quota, (await wasPresented(runtime, key)) ? await readOwnQuotaUsed(runtime, id, quota) : 0);
}

/** Hours with no calls are left out. */
export async function readUsage(runtime: Runtime, caller: Caller, id: string, hours: number): Promise<UsageRecord> {
  const key = await requireKeyRow(runtime, caller, id);
  await flushCounters(runtime);
  const from = startOfHours(hours, Date.now());
  const inPeriod = and(eq(keyUsage.keyId, id), gte(keyUsage.hour, from));
  const [rows, quota] = await Promise.all([
    query(runtime, runtime.db.select().from(keyUsage).where(inPeriod).orderBy(keyUsage.hour)),
    readQuota(runtime, key),
  ]);
  return {
    keyId: id,
    from: toIso(from),
    allowed: rows.reduce((sum, row) => sum + row.allowed, 0),
    refused: rows.reduce((sum, row) => sum + row.refused, 0),
    hours: rows.map(({ hour, allowed, refused }) => ({ hour: toIso(hour), allowed, refused })),
    quota,
  };
}
