// Between a limit as people state it and its object's answer.
import { type Refusal, refusal } from "../base/errors.ts";
import { SECOND, secondsUntil } from "../base/time.ts";
import type { ChargeOutcome } from "../domain/limits/charge.ts";
import type { NamedWindow } from "../domain/limits/protocol.ts";
import type { NamedLimit } from "./access.ts";

/** How a limit stands after this request, for the RateLimit headers. */
export interface RateStatus extends NamedLimit {
  remaining: number;
  resetAt: number;
}

/** Who shares a limit, as its refusal says it. */
type Sharers = "per address" | "for this key" | "for the whole organization" | "for this server";

export function toWindow(limit: NamedLimit | undefined, prefix = ""): NamedWindow | undefined {
  return limit && { name: prefix + limit.name, limit: limit.limit, windowMs: limit.windowSeconds * SECOND };
}

export function limitRefusal(limit: NamedLimit | undefined, sharers: Sharers, retryAfter: number | undefined): Refusal {
  const detail = `The limit "${limit?.name}" allows ${limit?.limit} in ${limit?.windowSeconds} s ${sharers}.`;
  return refusal("rate_limited", detail, retryAfter);
}

/** Also notes in `rates` how the limit stands. */
export function toRefusal(
  { refused, retryAt, window }: ChargeOutcome,
  limit: NamedLimit | undefined,
  sharers: Sharers,
  rates: RateStatus[],
): Refusal | undefined {
  if (window && limit) rates.push({ ...limit, ...window });
  if (!refused) return undefined;
  const retryAfter = retryAt === undefined ? undefined : secondsUntil(retryAt, Date.now());
  if (refused === "rate_limited") return limitRefusal(limit, sharers, retryAfter);
  return refusal(refused === "banned" ? "ip_banned" : refused, undefined, retryAfter);
}
