// How a key or an organization stands: its quota and its credits, now.
import { z } from "zod";
import { QUOTA_PERIODS, type Quota, type RateLimit } from "../../base/access.ts";
import type { Account, Principal } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { periodEnd } from "../limits/quota.ts";
import { callLimiter } from "../limits/stub.ts";
import type { Balance } from "./protocol.ts";

export const rateLimitRecord = z.object({ limit: z.int(), windowSeconds: z.int() });
export const quotaRecord = z.object({ limit: z.int(), period: z.enum(QUOTA_PERIODS) });

export const quotaStanding = quotaRecord.extend({ used: z.int(), remaining: z.int(), resetsAt: z.string().nullable() });
export type QuotaStanding = z.output<typeof quotaStanding>;

export const meRecord = z
  .object({
    keyId: z.string().nullable(),
    name: z.string(),
    expiresAt: z.string().nullable(),
    organizationId: z.string().nullable(),
    planId: z.string().nullable(),
    rateLimit: rateLimitRecord.nullable().meta({ description: "The slower of the key's own and its organization's." }),
    quota: quotaStanding
      .nullable()
      .meta({ description: "Of the key's own and its organization's, the one with least left." }),
    credits: z.int(),
  })
  .meta({ id: "Me" });

export function standingOf({ limit, period }: Quota, used: number): QuotaStanding {
  return { limit, period, used, remaining: Math.max(0, limit - used), resetsAt: toIso(periodEnd(period, Date.now())) };
}

export function withLeastLeft(quotas: { quota: Quota; used: number }[]): QuotaStanding | null {
  const standings = quotas.map(({ quota, used }) => standingOf(quota, used));
  return standings.sort((left, right) => left.remaining - right.remaining)[0] ?? null;
}

export function readBalance(runtime: Runtime, organizationId: string, account: Account): Promise<Balance> {
  return callLimiter(runtime, `organization:${organizationId}`, (limiter) => limiter.balance(account));
}

export function readOwnQuotaUsed(runtime: Runtime, keyId: string, { period }: Quota): Promise<number> {
  return callLimiter(runtime, `key:${keyId}`, (limiter) => limiter.quotaUsed(period));
}

function slowerOf(limits: (RateLimit | null | undefined)[]): RateLimit | null {
  const perSecond = ({ limit, windowSeconds }: RateLimit): number => limit / windowSeconds;
  return limits.flatMap((limit) => limit ?? []).sort((left, right) => perSecond(left) - perSecond(right))[0] ?? null;
}

export async function readMe(runtime: Runtime, principal: Principal): Promise<z.output<typeof meRecord>> {
  const { keyId, name, organizationId, planId = null, account, restrictions } = principal;
  const { quota: ownQuota, expiresAt } = restrictions;
  const [balance, ownUsed] = await Promise.all([
    account && organizationId ? readBalance(runtime, organizationId, account) : undefined,
    ownQuota && keyId ? readOwnQuotaUsed(runtime, keyId, ownQuota) : 0,
  ]);
  const quotas = [
    ...(account?.quota && balance ? [{ quota: account.quota, used: balance.used }] : []),
    ...(ownQuota ? [{ quota: ownQuota, used: ownUsed }] : []),
  ];
  return {
    keyId,
    name,
    expiresAt: toIso(expiresAt),
    organizationId,
    planId,
    rateLimit: slowerOf([account?.rateLimit, restrictions.rateLimit]),
    quota: withLeastLeft(quotas),
    credits: balance?.credits ?? 0,
  };
}
