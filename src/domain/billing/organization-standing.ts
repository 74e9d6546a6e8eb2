// An organization's limits and use, for its administrators.
import { and, eq, inArray } from "drizzle-orm";
import { z } from "zod";
import { RefusalError } from "../../base/errors.ts";
import type { Caller } from "../../base/principal.ts";
import { type AccountTerms, accountTerms, toAccount } from "../../storage/db/account-terms.ts";
import { listed } from "../../storage/db/bulk.ts";
import { accounts, organizations, plans } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { NO_SUCH_ORGANIZATION, organizationsVisibleTo } from "../identity/organizations.ts";
import { periodName } from "../limits/quota.ts";
import { quotaStanding, rateLimitRecord, readBalance, standingOf } from "./standing.ts";

export const organizationStanding = z
  .object({
    organizationId: z.string(),
    planId: z.string().nullable(),
    planName: z.string().nullable(),
    rateLimit: rateLimitRecord.nullable(),
    quota: quotaStanding.nullable(),
    credits: z.int(),
    maxKeys: z.int().nullable(),
  })
  .meta({ id: "OrganizationStanding" });
export type OrganizationStanding = z.output<typeof organizationStanding>;

async function readReported(runtime: Runtime, { principal }: Caller, ids: string[]) {
  const { reportedAt, used } = accounts;
  const rows = await query(
    runtime,
    runtime.db
      .select({
        id: organizations.id,
        terms: accountTerms,
        planName: plans.name,
        maxKeys: plans.maxKeys,
        reportedAt,
        used,
      })
      .from(organizations)
      .leftJoin(plans, eq(plans.id, organizations.planId))
      .leftJoin(accounts, eq(accounts.organizationId, organizations.id))
      .where(and(inArray(organizations.id, listed(ids)), organizationsVisibleTo(principal))),
  );
  return rows.map(({ id: organizationId, planName, maxKeys, reportedAt, used, ...row }) => {
    const terms = row.terms as AccountTerms;
    const { planId, rateLimit, quota, credits } = terms;
    const isCurrent = quota && periodName(quota.period, reportedAt ?? 0) === periodName(quota.period, Date.now());
    const standing: OrganizationStanding = {
      ...{ organizationId, planId, planName, rateLimit, maxKeys },
      quota: quota && standingOf(quota, isCurrent ? (used?.[quota.period] ?? 0) : 0),
      credits: credits.bought - credits.spent,
    };
    return { standing, terms };
  });
}

/** For lists: one query, and up to a minute behind. By id. */
export async function readReportedStandings(
  runtime: Runtime,
  caller: Caller,
  ids: string[],
): Promise<Map<string, OrganizationStanding>> {
  return new Map((await readReported(runtime, caller, ids)).map(({ standing }) => [standing.organizationId, standing]));
}

export async function readStanding(runtime: Runtime, caller: Caller, id: string): Promise<OrganizationStanding> {
  const [found] = await readReported(runtime, caller, [id]);
  if (!found) throw new RefusalError(NO_SUCH_ORGANIZATION);
  const { standing, terms } = found;
  // An object stays where it is first called, which must be near the customer.
  if (!terms.presented) return standing;
  const { used, credits } = await readBalance(runtime, id, toAccount(terms));
  return { ...standing, quota: terms.quota && standingOf(terms.quota, used), credits };
}
