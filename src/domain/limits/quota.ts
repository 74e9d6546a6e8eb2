import type { QuotaPeriod } from "../../base/access.ts";
import { DAY, floorTo } from "../../base/time.ts";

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
