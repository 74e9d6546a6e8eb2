// What a list of keys shows beside their records: recent calls, and how their quotas stand now.
import { and, eq, inArray, sql } from "drizzle-orm";
import type { Quota } from "../../base/access.ts";
import { type Caller, holdsScope } from "../../base/principal.ts";
import { type AccountTerms, accountTerms, toAccount } from "../../storage/db/account-terms.ts";
import { listed } from "../../storage/db/bulk.ts";
import { apiKeys, organizations, plans, profiles } from "../../storage/db/schema.ts";
import { logFailure, query, type Runtime } from "../../storage/runtime.ts";
import { startOfHours } from "../audit/summary.ts";
import { type QuotaStanding, readBalance, readOwnQuotaUsed, standingOf } from "../billing/standing.ts";
import { managedBy } from "./list.ts";
import type { KeyRecord } from "./record.ts";

export const RECENT_HOURS = 24;

export interface SharedStanding {
  enabled: boolean;
  planId: string | null;
  quota: QuotaStanding | null;
  credits: number;
}

/** Null means that there is none. Undefined means unknown: the caller may not see it, or its object did not answer. */
export interface KeyActivity {
  recentCalls: number;
  ownerInactive: boolean;
  quota: QuotaStanding | null | undefined;
  organization: SharedStanding | null | undefined;
}

function readRows(runtime: Runtime, { principal }: Caller, ids: string[]) {
  const since = startOfHours(RECENT_HOURS, Date.now());
  return query(
    runtime,
    runtime.db
      .select({
        id: apiKeys.id,
        terms: accountTerms,
        ownerStatus: profiles.status,
        // An isolate of 0.1.0 leaves no mark, but does set the time of use.
        presented: sql<0 | 1>`last_used_at is not null or api_keys.id in (select key_id from presented_keys)`,
        recentCalls: sql<number>`(select total(allowed) from key_usage where key_id = api_keys.id and hour >= ${since})`,
      })
      .from(apiKeys)
      .leftJoin(profiles, eq(profiles.id, apiKeys.ownerId))
      .leftJoin(organizations, eq(organizations.id, apiKeys.organizationId))
      .leftJoin(plans, eq(plans.id, organizations.planId))
      .where(and(inArray(apiKeys.id, listed(ids)), managedBy(principal))),
  );
}

// An object stays where it is first called, so neither of these calls one that traffic has not.

async function readOwn(runtime: Runtime, id: string, quota: Quota | null, presented: boolean) {
  return quota && standingOf(quota, presented ? await readOwnQuotaUsed(runtime, id, quota) : 0);
}

async function readShared(runtime: Runtime, id: string, terms: AccountTerms): Promise<SharedStanding> {
  const { quota, planId, presented, enabled } = terms;
  const unused = { used: 0, credits: terms.credits.bought - terms.credits.spent };
  const { used, credits } = quota && presented ? await readBalance(runtime, id, toAccount(terms)) : unused;
  return { enabled: enabled === 1, planId, quota: quota && standingOf(quota, used), credits };
}

/** By key id. It takes one D1 query, and one call to each object that counts a quota of these keys. */
export async function readKeyActivity(
  runtime: Runtime,
  caller: Caller,
  keys: readonly KeyRecord[],
): Promise<Map<string, KeyActivity>> {
  const ids = keys.map(({ id }) => id);
  const rows = new Map((await readRows(runtime, caller, ids)).map((row) => [row.id, row]));
  const seesOrganizations = holdsScope(caller.principal, "Admin.Organizations.View");
  const shared = new Map<string, Promise<SharedStanding | undefined>>();
  // One object that is down must not take the whole list with it.
  const unknown = (error: unknown): undefined => void logFailure(runtime, error);

  const activityOf = async ({ id, quota, organizationId }: KeyRecord): Promise<[string, KeyActivity]> => {
    const { terms, ownerStatus = "active", presented = 0, recentCalls = 0 } = rows.get(id) ?? {};
    if (organizationId && terms && seesOrganizations && !shared.has(organizationId)) {
      shared.set(organizationId, readShared(runtime, organizationId, terms).catch(unknown));
    }
    const own = await readOwn(runtime, id, quota, presented === 1).catch(unknown);
    const organization = organizationId === null ? null : await shared.get(organizationId);
    return [id, { recentCalls, ownerInactive: ownerStatus !== "active", quota: own, organization }];
  };
  return new Map(await Promise.all(keys.map(activityOf)));
}
