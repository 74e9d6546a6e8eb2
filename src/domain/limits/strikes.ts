import { type Log, lapsesAt, liveLog, record, totalOf } from "./window.ts";

/** The source of strikes that Keyward saw for itself. */
export const OWN_SOURCE = "keyward";

export interface Ban {
  until: number;
  failedAttempts: number;
  source: string;
  reason: string;
  /** Would not exist without what other services reported, so it does not bind the bootstrap key. */
  reported: boolean;
}

export interface Strike {
  threshold: number;
  durationMs: number;
  /** The service that reported it, if Keyward did not see it for itself. */
  reporter?: string;
}

/** What an address's object stores of its conduct. */
export interface Conduct {
  ownStrikes?: Log;
  reportedStrikes?: Log;
  lastReporter?: string;
  ban?: Ban;
}

export function activeBan(conduct: Conduct | undefined, now: number): Ban | undefined {
  return conduct?.ban && conduct.ban.until > now ? conduct.ban : undefined;
}

export function conductLapsesAt({ ownStrikes, reportedStrikes, ban }: Conduct): number {
  return Math.max(ban?.until ?? 0, ...[ownStrikes, reportedStrikes].map((log) => (log ? lapsesAt(log) : 0)));
}

export function strikeCount({ ownStrikes, reportedStrikes }: Conduct, now: number): number {
  return [ownStrikes, reportedStrikes].reduce(
    (sum, log) => sum + (log ? totalOf(liveLog(log, log.windowMs, now)) : 0),
    0,
  );
}

/**
 * The conduct after one more strike, or the same object if the strike does not count. Under a
 * reported ban Keyward's own strikes still count: the bootstrap key is let through there, and
 * must not become free to guess.
 */
export function addStrike(conduct: Conduct, { threshold, durationMs, reporter }: Strike, now: number): Conduct {
  const ban = activeBan(conduct, now);
  if (ban && (!ban.reported || reporter !== undefined)) return conduct;
  const ownStrikes = liveLog(conduct.ownStrikes, durationMs, now);
  const reportedStrikes = liveLog(conduct.reportedStrikes, durationMs, now);
  record(reporter === undefined ? ownStrikes : reportedStrikes, threshold, now, 1);

  const next = { ownStrikes, reportedStrikes, lastReporter: reporter ?? conduct.lastReporter, ban };
  const failedAttempts = strikeCount(next, now);
  const reported = totalOf(ownStrikes) < threshold;
  if (failedAttempts < threshold || (ban && reported)) return next;
  const source = reported ? (next.lastReporter ?? OWN_SOURCE) : OWN_SOURCE;
  const until = Math.max(now + durationMs, ban?.until ?? 0);
  return { ...next, ban: { until, failedAttempts, source, reason: "Too many failed attempts", reported } };
}
