// Step 9: the key's own limit and quota, and those that it shares with its organization.
import type { Quota } from "../base/access.ts";
import { type Refusal, refusal } from "../base/errors.ts";
import { actorId, type Principal } from "../base/principal.ts";
import { secondsUntil } from "../base/time.ts";
import { cancelCharge } from "../domain/billing/charges.ts";
import type { Balance, Receipt, SharedCharge, SharedResult } from "../domain/billing/protocol.ts";
import { type ChargeOutcome, charge, toOutcome } from "../domain/limits/charge.ts";
import type { ChargeRequest, NamedWindow } from "../domain/limits/protocol.ts";
import { callLimiter, type LimiterName } from "../domain/limits/stub.ts";
import { isOverloaded, newCallId } from "../storage/objects.ts";
import type { Runtime } from "../storage/runtime.ts";
import type { NamedLimit } from "./access.ts";
import { limitRefusal, type RateStatus, toRefusal, toWindow } from "./rate-status.ts";

/** How a quota stands after this request. `credits` is set on an organization's. */
export interface QuotaStatus {
  quota: Quota;
  used: number;
  credits?: number;
}

/** What can still be spent. Credits that are owed take nothing from the quota. */
export function unitsLeft({ quota, used, credits = 0 }: QuotaStatus): number {
  return Math.max(0, quota.limit - used) + Math.max(0, credits);
}

/** What the charges of one request leave for its reply. */
export interface Charges {
  rates: RateStatus[];
  sharedQuota?: QuotaStatus;
  ownQuota?: QuotaStatus;
  /** Set while the charge can still be corrected. */
  receipt?: Receipt;
  /** What the call costs, as far as is known. Absent if it was refused. */
  units?: number;
}

export interface KeyCharge {
  units: number;
  /** What the key's own rate limit counts. With 0 no rate limit is charged. */
  requests: number;
  /** The units are a hold. */
  provisional: boolean;
  /** False on the routes that manage Keyward, which no customer pays for. */
  billed: boolean;
  /** A policy's named limit that was not charged to the address. */
  routeLimit?: NamedLimit;
  freshUntil: number;
}

export function noteQuotas(
  charges: Charges,
  receipt: Receipt,
  balance: Balance | undefined,
  ownUsed: number | undefined,
): void {
  const { billedTo, ownQuota } = receipt;
  if (billedTo?.quota && balance) charges.sharedQuota = { quota: billedTo.quota, ...balance };
  if (ownQuota && ownUsed !== undefined) charges.ownQuota = { quota: ownQuota, used: ownUsed };
}

function sharedQuotaRefusal({ units }: Receipt, status: QuotaStatus, retryAfter?: number): Refusal {
  const { quota } = status;
  const left = unitsLeft(status);
  const span = quota.period === "total" ? "in all" : `a ${quota.period}`;
  const allowance = quota.limit === 0 ? "credits" : `quota of ${quota.limit} ${span}`;
  const detail =
    left > 0
      ? `This call needs ${units} units, and the organization has ${left} left.`
      : `The organization has used up its ${allowance}.`;
  return refusal("quota_exceeded", detail, retryAfter);
}

async function askShared(runtime: Runtime, subject: LimiterName, request: SharedCharge): Promise<SharedResult> {
  let tries = 0;
  const answer = await callLimiter(runtime, subject, (limiter) => {
    tries++;
    return limiter.admitShared(request);
  });
  // An earlier try may have charged the key just before the organization's object crashed.
  if (answer.refused && tries > 1 && request.own) cancelCharge(runtime, request.receipt);
  return answer;
}

/** Charges all of them or none. Notes in `charges` how each stands. */
export async function chargeKey(
  runtime: Runtime,
  principal: Principal,
  { units, requests, provisional, billed, routeLimit, freshUntil }: KeyCharge,
  charges: Charges,
): Promise<Refusal | undefined> {
  const { organizationId, account, restrictions } = principal;
  const quota = restrictions.quota ?? undefined;
  const ownLimit = requests > 0 && restrictions.rateLimit ? { name: "key", ...restrictions.rateLimit } : undefined;
  if (!account && !routeLimit && !ownLimit && !quota) return undefined;

  const keyId = actorId(principal);
  const billedTo = billed && account && organizationId ? { organizationId, quota: account.quota } : undefined;
  const receipt: Receipt = { id: newCallId(), at: Date.now(), units, keyId, ownQuota: quota, billedTo };
  const own: ChargeRequest | undefined = quota
    ? { window: toWindow(ownLimit), quota, cost: units, windowCost: requests, keyId, provisional }
    : ownLimit && { window: toWindow(ownLimit), cost: requests };
  const planLimit = requests > 0 && account?.rateLimit ? { name: "plan", ...account.rateLimit } : undefined;
  const limits = [planLimit, routeLimit].filter((limit) => limit !== undefined);

  let shared: SharedResult | undefined;
  let ownOutcome: ChargeOutcome | undefined;
  try {
    if (billedTo || limits.length > 0) {
      const windows = limits.map((limit) => toWindow(limit, limit === routeLimit ? "route:" : "") as NamedWindow);
      const subject: LimiterName = organizationId ? `organization:${organizationId}` : `trusted:${keyId}`;
      shared = await askShared(runtime, subject, { receipt, windows, credits: account?.credits, provisional, own });
      ownOutcome = shared.own && toOutcome(shared.own, Date.now());
    } else if (own) {
      ownOutcome = await charge(runtime, `key:${keyId}`, own, { freshUntil, verified: true, callId: receipt.id });
    }
  } catch (error) {
    if (!isOverloaded(error)) cancelCharge(runtime, receipt);
    throw error;
  }

  const now = Date.now();
  noteQuotas(charges, receipt, shared?.balance, ownOutcome?.quotaUsed);
  for (const [index, limit] of limits.entries()) {
    const window = shared?.windows[index];
    if (window) charges.rates.push({ ...limit, remaining: window.remaining, resetAt: now + window.resetInMs });
  }
  if (shared?.refused) {
    const retryAfter = shared.retryInMs === undefined ? undefined : secondsUntil(now + shared.retryInMs, now);
    const full = limits[shared.fullWindow ?? -1];
    if (full) return limitRefusal(full, organizationId ? "for the whole organization" : "for this key", retryAfter);
    return sharedQuotaRefusal(receipt, charges.sharedQuota as QuotaStatus, retryAfter);
  }
  const refused = ownOutcome && toRefusal(ownOutcome, ownLimit, "for this key", charges.rates);
  if (!refused && (billedTo || quota)) charges.receipt = receipt;
  return refused;
}
