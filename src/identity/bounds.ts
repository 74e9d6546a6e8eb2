import { QUOTA_PERIODS } from "../base/access.ts";
import type { Bounds } from "../state/principal.ts";

/** The fields in which `candidate` allows something that `limit` does not. */
export function loosenedBounds(limit: Bounds, candidate: Bounds): string[] {
  const { expiresAt, allowedRanges: ranges, rateLimit: rate, quota } = candidate;
  const within = {
    expiresAt: (expiresAt ?? Infinity) <= (limit.expiresAt ?? Infinity),
    allowedIps:
      limit.allowedRanges.length === 0 ||
      (ranges.length > 0 &&
        ranges.every((range) =>
          limit.allowedRanges.some(({ first, last }) => first <= range.first && range.last <= last),
        )),
    // A shorter window is judged by all that it can admit during one of the longer.
    rateLimit:
      !limit.rateLimit ||
      (rate && rate.limit * Math.ceil(limit.rateLimit.windowSeconds / rate.windowSeconds) <= limit.rateLimit.limit),
    quota:
      !limit.quota ||
      (quota &&
        quota.limit <= limit.quota.limit &&
        QUOTA_PERIODS.indexOf(quota.period) >= QUOTA_PERIODS.indexOf(limit.quota.period)),
  };
  return Object.entries(within).flatMap(([field, holds]) => (holds ? [] : [field]));
}
