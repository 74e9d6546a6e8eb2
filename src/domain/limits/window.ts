/** Limits up to this are counted one by one, to the millisecond, and never leased. */
export const EXACT_LIMIT = 1000;

/** A sliding log: `counts[i]` units count from `times[i]` until one window later. Times ascend. */
export interface WindowLog {
  windowMs: number;
  times: number[];
  counts: number[];
}

export interface WindowRule {
  limit: number;
  windowMs: number;
}

/** Asks for up to `wanted` permits, good for `ms`. */
export interface LeaseRequest {
  wanted: number;
  ms: number;
}

export interface Permits {
  count: number;
  /** Names the log entry that holds them, for giving back those not used. */
  stamp: number;
}

export type WindowResult =
  | { admitted: true; log: WindowLog; remaining: number; resetInMs: number; permits?: Permits }
  | { admitted: false; remaining: number; resetInMs: number };

/** What still counts at `now`, as a new log. */
export function liveLog(log: WindowLog | undefined, windowMs: number, now: number): WindowLog {
  const first = log?.times.findIndex((time) => time + windowMs > now) ?? -1;
  if (!log || first < 0) return { windowMs, times: [], counts: [] };
  return { windowMs, times: log.times.slice(first), counts: log.counts.slice(first) };
}

export function totalOf(log: WindowLog): number {
  return log.counts.reduce((sum, count) => sum + count, 0);
}

export function lapsesAt(log: WindowLog): number {
  return (log.times.at(-1) ?? 0) + log.windowMs;
}

/** Adds to the log and gives the entry's time. Large limits round the time up: the log stays short, and entries count for slightly longer. */
export function record(log: WindowLog, limit: number, from: number, count: number): number {
  const grain = limit <= EXACT_LIMIT ? 1 : Math.ceil(log.windowMs / EXACT_LIMIT);
  const time = Math.ceil(from / grain) * grain;
  const index = log.times.findLastIndex((earlier) => earlier <= time);
  if (log.times[index] === time) {
    log.counts[index] = (log.counts[index] ?? 0) + count;
  } else {
    log.times.splice(index + 1, 0, time);
    log.counts.splice(index + 1, 0, count);
  }
  return time;
}

/** How long until `units` have left the window. */
function waitToFree(log: WindowLog, units: number, now: number): number {
  let freed = 0;
  for (const [index, time] of log.times.entries()) {
    freed += log.counts[index] ?? 0;
    if (freed >= units) return time + log.windowMs - now;
  }
  return log.windowMs;
}

/** At most 1% of the limit at a time, and only while the window is less than half full. */
function leasable(limit: number, used: number, wanted: number): number {
  if (limit <= EXACT_LIMIT) return 0;
  return Math.max(0, Math.floor(Math.min(wanted, limit / 100, limit / 2 - used)));
}

/**
 * Admits `cost` units if the window has room. Leased permits may be used at any moment of the
 * lease, so they count from now until one window after its end.
 */
export function take(
  stored: WindowLog | undefined,
  { limit, windowMs }: WindowRule,
  cost: number,
  now: number,
  lease?: LeaseRequest,
): WindowResult {
  const log = liveLog(stored, windowMs, now);
  const used = totalOf(log) + cost;
  if (used > limit) {
    return {
      admitted: false,
      remaining: Math.max(0, limit - used + cost),
      resetInMs: waitToFree(log, used - limit, now),
    };
  }
  record(log, limit, now, cost);
  const count = lease ? leasable(limit, used, lease.wanted) : 0;
  const permits = lease && count > 0 ? { count, stamp: record(log, limit, now + lease.ms, count) } : undefined;
  const resetInMs = Math.min(windowMs, waitToFree(log, 1, now));
  return { admitted: true, log, remaining: limit - used, resetInMs, permits };
}

/** Removes permits that their holder has given up. */
export function giveBack(log: WindowLog, { stamp, count }: Permits): WindowLog {
  return {
    ...log,
    counts: log.counts.map((held, index) => (log.times[index] === stamp ? Math.max(0, held - count) : held)),
  };
}
