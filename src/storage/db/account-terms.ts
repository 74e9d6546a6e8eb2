// What an organization's keys share, as columns for any query that joins `organizations` and `plans`.
import { sql } from "drizzle-orm";
import type { Quota, RateLimit } from "../../base/access.ts";
import type { Account } from "../../base/principal.ts";

export interface AccountTerms extends Account {
  planId: string | null;
  /** Also 0 if its plan is missing, as after a hand edit, since its keys would then have no limit. */
  enabled: 0 | 1;
  /** Whether a key of the organization has been presented since it had an account. */
  presented: 0 | 1;
}

/** One JSON value, since a batch's results lose columns that share a name. Null where there is no organization. */
export const accountTerms = sql`iif(organizations.id is null, null, json_object(
    'planId', organizations.plan_id,
    'enabled', organizations.enabled and (organizations.plan_id is null or plans.id is not null),
    'rateLimit', json(coalesce(organizations.rate_limit, plans.rate_limit)),
    'quota', json(coalesce(organizations.quota, plans.quota)),
    'credits', json_object(
      'bought', (select coalesce(sum(amount), 0) from credit_grants where organization_id = organizations.id),
      'spent', coalesce((select credits_spent from accounts where organization_id = organizations.id), 0)),
    'presented', exists (select 1 from presented_organizations where organization_id = organizations.id)))`
  .mapWith((json): AccountTerms | null => JSON.parse(json))
  .as("account_terms");

export function hasAccount(terms: {
  planId: string | null;
  rateLimit: RateLimit | null;
  quota: Quota | null;
}): boolean {
  return terms.planId !== null || terms.rateLimit !== null || terms.quota !== null;
}

export function toAccount({ rateLimit, quota, credits }: AccountTerms): Account {
  return { rateLimit, quota, credits };
}
