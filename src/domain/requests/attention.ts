// What an operator should look at: quotas that are nearly spent, keys that are about to expire, and failing webhooks.
import { and, desc, eq, gt, isNull, lte, sql } from "drizzle-orm";
import { z } from "zod";
import type { Quota } from "../../base/access.ts";
import { type Caller, holdsScope } from "../../base/principal.ts";
import { DAY, toIso } from "../../base/time.ts";
import { apiKeys, lowQuotas, organizations } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { readReportedStandings } from "../billing/organization-standing.ts";
import { quotaStanding, standingOf } from "../billing/standing.ts";
import { managedBy } from "../keys/list.ts";
import { periodName } from "../limits/quota.ts";
import { listFailingWebhooks } from "../webhooks/manage.ts";
import { isNearlySpent } from "./low-quotas.ts";

/** Of each kind. */
const MOST_NEEDING_ATTENTION = 10;
/** Some notes are out of date, since a plan was raised or a period began. */
const MOST_NOTES_READ = 30;
const EXPIRING_MS = 7 * DAY;

export const lowQuotaRecord = z.object({
  keyId: z.string().nullable().meta({ description: "Null for the quota that an organization's keys share." }),
  organizationId: z.string().nullable(),
  name: z.string(),
  quota: quotaStanding,
  credits: z.int(),
});
export type LowQuotaRecord = z.output<typeof lowQuotaRecord>;

export const expiringKey = z.object({ keyId: z.string(), name: z.string(), expiresAt: z.string() });
export type ExpiringKey = z.output<typeof expiringKey>;

export const failingWebhook = z.object({
  webhookId: z.string(),
  host: z.string().meta({ description: "Not the whole URL, whose path can hold a token." }),
  failingSince: z.string().nullable(),
  lastError: z.string().nullable(),
});
export type FailingWebhook = z.output<typeof failingWebhook>;

const shareUsed = ({ quota: { used, limit } }: LowQuotaRecord): number => (used >= limit ? 1 : used / limit);

/** Of those that ran low most recently, the fullest first. Each is judged again by its present limit. */
export async function readLowQuotas(runtime: Runtime, caller: Caller): Promise<LowQuotaRecord[]> {
  const { principal } = caller;
  const now = Date.now();
  const notes = await query(
    runtime,
    runtime.db
      .select({
        note: lowQuotas,
        name: sql<string | null>`coalesce(${apiKeys.name}, ${organizations.name})`,
        ownQuota: apiKeys.quota,
      })
      .from(lowQuotas)
      .leftJoin(
        apiKeys,
        and(
          eq(apiKeys.id, lowQuotas.id),
          isNull(apiKeys.revokedAt),
          gt(apiKeys.expiryOrder, now),
          managedBy(principal),
        ),
      )
      .leftJoin(organizations, eq(organizations.id, lowQuotas.id))
      .where(principal.organizationId === null ? undefined : eq(lowQuotas.organizationId, principal.organizationId))
      .orderBy(desc(lowQuotas.at))
      .limit(MOST_NOTES_READ),
  );
  const ids = holdsScope(principal, "Admin.Organizations.View") ? notes.map(({ note }) => note.id) : [];
  const standings = await readReportedStandings(runtime, caller, ids);
  const seesKeys = holdsScope(principal, "Admin.ApiKeys.View");
  return notes
    .flatMap(({ note: { id, organizationId, period, used: noted, at }, name, ownQuota }): LowQuotaRecord[] => {
      const shared = standings.get(id);
      const quota: Quota | null | undefined = shared ? shared.quota : seesKeys ? ownQuota : undefined;
      if (!quota || name === null || periodName(quota.period, now) !== periodName(period, at)) return [];
      const [used, credits] = [Math.max(noted, shared?.quota?.used ?? 0), shared?.credits ?? 0];
      if (!isNearlySpent({ quota, used, credits })) return [];
      return [{ keyId: shared ? null : id, organizationId, name, quota: standingOf(quota, used), credits }];
    })
    .sort((left, right) => shareUsed(right) - shareUsed(left))
    .slice(0, MOST_NEEDING_ATTENTION);
}

export async function readFailingWebhooks(runtime: Runtime, caller: Caller): Promise<FailingWebhook[]> {
  return (await listFailingWebhooks(runtime, caller))
    .slice(0, MOST_NEEDING_ATTENTION)
    .map(({ id, url, failingSince, lastError }) => ({
      webhookId: id,
      host: new URL(url).host,
      failingSince,
      lastError,
    }));
}

/** Soonest first. */
export async function readExpiringKeys(runtime: Runtime, { principal }: Caller): Promise<ExpiringKey[]> {
  const now = Date.now();
  const { id: keyId, name, expiryOrder, revokedAt, enabled } = apiKeys;
  const soon = and(gt(expiryOrder, now), lte(expiryOrder, now + EXPIRING_MS));
  const rows = await query(
    runtime,
    runtime.db
      .select({ keyId, name, expiresAt: apiKeys.expiresAt })
      .from(apiKeys)
      .where(and(soon, isNull(revokedAt), eq(enabled, true), managedBy(principal)))
      .orderBy(expiryOrder)
      .limit(MOST_NEEDING_ATTENTION),
  );
  return rows.map((row) => ({ ...row, expiresAt: toIso(row.expiresAt as number) }));
}
