// How units are split between a quota and credits. Plain arithmetic: the ledger stores the result.
import { QUOTA_PERIODS, type Quota, type QuotaPeriod } from "../../base/access.ts";
import { DAY, dateOf } from "../../base/time.ts";
import { periodName } from "../limits/quota.ts";

/** What was paid in one day, one month or in total. All three are counted, so that changing the period hands out nothing new. */
interface Paid {
  quota: number;
  credits: number;
}

export interface Spending {
  /** By `periodName`. */
  periods: Record<string, Paid>;
  creditsBought: number;
  creditsSpent: number;
}

/** A hold is settled within a day, so older periods are of no more use. */
const KEPT_MS = 2 * DAY;

export function quotaUsed({ periods }: Spending, period: QuotaPeriod, at: number): number {
  return periods[periodName(period, at)]?.quota ?? 0;
}

export function creditsLeft({ creditsBought, creditsSpent }: Spending): number {
  return creditsBought - creditsSpent;
}

function quotaLeft(spending: Spending, quota: Quota | null, at: number): number {
  return quota ? Math.max(0, quota.limit - quotaUsed(spending, quota.period, at)) : Infinity;
}

export function unitsAvailable(spending: Spending, quota: Quota | null, at: number): number {
  return quotaLeft(spending, quota, at) + Math.max(0, creditsLeft(spending));
}

function periodsAt({ periods }: Spending, at: number): Paid[] {
  if (!periods[periodName("day", at)]) {
    const oldest = dateOf(at - KEPT_MS);
    for (const name in periods) if (name !== "total" && name < oldest.slice(0, name.length)) delete periods[name];
  }
  return QUOTA_PERIODS.map((period) => {
    const name = periodName(period, at);
    periods[name] ??= { quota: 0, credits: 0 };
    return periods[name];
  });
}

/**
 * Takes from the quota, then from credits. Only a real cost above its hold can exceed both. That
 * excess overdraws the quota, or the credits of a customer who has nothing else to be billed by.
 */
export function spend(spending: Spending, quota: Quota | null, at: number, units: number): void {
  const beyondQuota = Math.max(0, units - quotaLeft(spending, quota, at));
  const credits = quota?.limit === 0 ? beyondQuota : Math.min(beyondQuota, Math.max(0, creditsLeft(spending)));
  spending.creditsSpent += credits;
  for (const paid of periodsAt(spending, at)) {
    paid.credits += credits;
    paid.quota += units - credits;
  }
}

/** Once the quota is full, credits come back first. So a large hold never leaves another call paid by credits while quota is left. */
export function refund(spending: Spending, quota: Quota | null, at: number, units: number): void {
  const isFull = quota !== null && quotaLeft(spending, quota, at) === 0;
  const credits = isFull ? Math.min(units, spending.periods[periodName(quota.period, at)]?.credits ?? 0) : 0;
  spending.creditsSpent -= credits;
  for (const paid of periodsAt(spending, at)) {
    const returned = Math.min(credits, paid.credits);
    paid.credits -= returned;
    paid.quota = Math.max(0, paid.quota - (units - returned));
  }
}
