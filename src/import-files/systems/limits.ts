// Other systems' limits in Keyward's terms. Whatever changes its meaning on the way gets a warning.
import type { Quota } from "../../base/access.ts";
import { DAY, SECOND } from "../../base/time.ts";
import type { SourceRow } from "../layouts.ts";
import type { Values } from "../values.ts";

const LONGEST_WINDOW_MS = 31 * DAY;

type Warn = SourceRow["warn"];

/** Keyward has no limit of zero. */
export function allowingNothing(warn: Warn): Values {
  warn("A key that has nothing left to spend is imported disabled");
  return { enabled: false };
}

export function rateLimitOf(warn: Warn, limit: number | undefined, windowMs: number | undefined): Values {
  if (limit === undefined || !windowMs) return {};
  if (limit === 0) return allowingNothing(warn);
  if (windowMs > LONGEST_WINDOW_MS) {
    warn("A rate limit over more than 31 days is counted over 31 days");
    return { rateLimit: { limit, windowSeconds: LONGEST_WINDOW_MS / SECOND } };
  }
  const windowSeconds = Math.ceil(windowMs / SECOND);
  if (windowMs % SECOND !== 0) warn("A rate limit's window is rounded up to whole seconds, at the same rate");
  return { rateLimit: { limit: Math.floor((limit * windowSeconds * SECOND) / windowMs), windowSeconds } };
}

/** For a count of calls left, which `refill` may top up. Its period is undefined if Keyward has none like it. */
export function quotaOf(
  warn: Warn,
  remaining: number | undefined,
  refill: { limit: number | undefined; period: Quota["period"] | undefined },
): Values {
  if (remaining === undefined) return {};
  const { limit, period } = refill;
  if (limit && period) {
    warn("A refill becomes a quota that starts full, and renews with each calendar day or month in UTC");
    return { quota: { limit, period } };
  }
  if (limit) warn("Only a daily or monthly refill is carried over. This key gets just the calls that it has left");
  return remaining === 0 ? allowingNothing(warn) : { quota: { limit: remaining, period: "total" } };
}
