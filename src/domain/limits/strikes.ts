import { lapsesAt, liveLog, record, totalOf, type WindowLog } from "./window.ts";

/** The source of strikes that Keyward saw for itself. */
export const OWN_SOURCE = "keyward";

/** The source of an administrator's bans. */
export const MANUAL_SOURCE = "manual";

export interface Ban {
  until: number;
  failedAttempts: number;
  source: string;
  reason: string;
  /** Other services' reports caused it, so the bootstrap key is still let through. */
  reported: boolean;
}

export interface Strike {
  threshold: number;
  durationMs: number;
  /** The service that reported it, if Keyward did not see it for itself. */
  reporter?: string;
}

/** What an address's object stores about its strikes and its ban. */
export interface BanState {
  ownStrikes?: WindowLog;
  reportedStrikes?: WindowLog;
  lastReporter?: string;
  ban?: Ban;
}

export function activeBan(banState: BanState | undefined, now: number): Ban | undefined {
  return banState?.ban && banState.ban.until > now ? banState.ban : undefined;
}

/** Another service may call itself "manual" too, but its bans are marked as reported. */
export function isManual({ source, reported }: Ban): boolean {
  return source === MANUAL_SOURCE && !reported;
}

export function banStateLapsesAt({ ownStrikes, reportedStrikes, ban }: BanState): number {
  return Math.max(ban?.until ?? 0, ...[ownStrikes, reportedStrikes].map((log) => (log ? lapsesAt(log) : 0)));
}

export function strikeCount({ ownStrikes, reportedStrikes }: BanState, now: number): number {
  return [ownStrikes, reportedStrikes].reduce(
    (sum, log) => sum + (log ? totalOf(liveLog(log, log.windowMs, now)) : 0),
    0,
  );
}

/**
 * The state after one more strike, or the same object if the strike does not count. Under a
 * reported ban Keyward's own strikes still count: the bootstrap key is let through there, and
 * must not become free to guess.
 */
export function addStrike(banState: BanState, { threshold, durationMs, reporter }: Strike, now: number): BanState {
  const ban = activeBan(banState, now);
  if (ban && (!ban.reported || reporter !== undefined)) return banState;
  const ownStrikes = liveLog(banState.ownStrikes, durationMs, now);
  const reportedStrikes = liveLog(banState.reportedStrikes, durationMs, now);
  record(reporter === undefined ? ownStrikes : reportedStrikes, threshold, now, 1);

  const next = { ownStrikes, reportedStrikes, lastReporter: reporter ?? banState.lastReporter, ban };
  const failedAttempts = strikeCount(next, now);
  const reported = totalOf(ownStrikes) < threshold;
  if (failedAttempts < threshold || (ban && reported)) return next;
  const source = reported ? (next.lastReporter ?? OWN_SOURCE) : OWN_SOURCE;
  const until = Math.max(now + durationMs, ban?.until ?? 0);
  return { ...next, ban: { until, failedAttempts, source, reason: "Too many failed attempts", reported } };
}
