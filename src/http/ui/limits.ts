// Limits in words.
import type { Quota, QuotaPeriod, RateLimit } from "../../base/access.ts";
import { formatCount, plural } from "./parts.tsx";

const WINDOW_NAMES: Record<number, string> = { 1: "a second", 60: "a minute", 3600: "an hour", 86400: "a day" };
const PERIOD_NAMES: Record<QuotaPeriod, string> = { day: "a day", month: "a month", total: "in all" };

export function describeRate({ limit, windowSeconds }: RateLimit): string {
  return `${formatCount(limit)} ${WINDOW_NAMES[windowSeconds] ?? `in ${plural(windowSeconds, "second")}`}`;
}

export function describeQuota({ limit, period }: Quota): string {
  return limit === 0 ? "Prepaid only" : `${plural(limit, "unit")} ${PERIOD_NAMES[period]}`;
}
