import type { Quota, QuotaPeriod } from "../../base/access.ts";
import { DAY, dateOf, floorTo } from "../../base/time.ts";

/** All three periods are counted, so that changing a key's period hands it nothing new. Periods follow UTC. */
export interface QuotaUse extends Record<QuotaPeriod, number> {
  at: number;
}

export function periodEnd(period: QuotaPeriod, now: number): number | null {
  if (period === "total") return null;
  if (period === "day") return floorTo(now, DAY) + DAY;
  const date = new Date(now);
  return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1);
}

export function usedIn(use: QuotaUse | undefined, period: QuotaPeriod, now: number): number {
  return use && now < (periodEnd(period, use.at) ?? Infinity) ? use[period] : 0;
}

export function spendQuota(use: QuotaUse | undefined, cost: number, now: number): QuotaUse {
  return {
    at: Math.max(now, use?.at ?? 0),
    day: usedIn(use, "day", now) + cost,
    month: usedIn(use, "month", now) + cost,
    total: usedIn(use, "total", now) + cost,
  };
}

/** Corrects a charge made `at` an earlier time, in those of its periods that are still counted. */
export function correctQuota(use: QuotaUse, change: number, at: number): QuotaUse {
  const corrected = (period: QuotaPeriod): number =>
    periodEnd(period, at) === periodEnd(period, use.at) ? Math.max(0, use[period] + change) : use[period];
  return { at: use.at, day: corrected("day"), month: corrected("month"), total: corrected("total") };
}

/** Such as 2030-01-31, 2030-01 or total. */
export function periodName(period: QuotaPeriod, at: number): string {
  if (period === "total") return period;
  return period === "day" ? dateOf(at) : dateOf(at).slice(0, 7);
}

/** Undefined when no new period would admit these units. */
export function quotaRetryInMs({ limit, period }: Quota, units: number, now: number): number | undefined {
  const end = periodEnd(period, now);
  return end === null || units > limit ? undefined : end - now;
}
