// When to try again: each event by itself, and the receiver as a whole.
import { HOUR, MINUTE, SECOND } from "../../base/time.ts";
import { GONE, type Outcome } from "./post.ts";
import { RANKS, type Rank } from "./queue.ts";

/** 5 s, 15 s, 45 s and so on, up to an hour. Up to a tenth is added, so that retries spread out. */
export function retryGapMs(earlierFailures: number): number {
  return Math.round(Math.min(5 * SECOND * 3 ** earlierFailures, HOUR) * (1 + Math.random() / 10));
}

/** A receiver whose last attempt failed. */
export interface Outage {
  since: number;
  /** In a row. */
  failures: number;
  lastError: string;
  /** By Retry-After, nothing is sent before this. */
  pausedUntil: number;
  nextProbeAt: number;
  /** It answered 410. */
  isGone: boolean;
}

/** From this many failures in a row, a backlog is tried one event at a time, so that its size adds no cost. */
const FAILURES_WHEN_DOWN = 5;

export function afterAttempt(
  before: Outage | undefined,
  { status, error, retryAfterMs = 0 }: Outcome,
  now: number,
): Outage | undefined {
  if (error === null) return undefined;
  const { since = now, failures = 0, pausedUntil = 0, isGone = false } = before ?? {};
  return {
    since,
    failures: failures + 1,
    lastError: error,
    pausedUntil: Math.max(pausedUntil, now + retryAfterMs),
    // A quarter of the outage so far: a short one is seen to end soon, and a long one costs 288 attempts a day.
    nextProbeAt: now + Math.min(Math.max(SECOND, Math.round((now - since) / 4)), 5 * MINUTE),
    isGone: isGone || status === GONE,
  };
}

/** The earliest that an event of this rank may be sent. A first attempt is not paced, as the receiver may refuse only some events. */
export function heldUntil(outage: Outage | undefined, rank: Rank, isBusy: boolean): number {
  if (!outage) return 0;
  if (outage.isGone) return Infinity;
  if (rank === RANKS.first || outage.failures < FAILURES_WHEN_DOWN) return outage.pausedUntil;
  return isBusy ? Infinity : Math.max(outage.pausedUntil, outage.nextProbeAt);
}
