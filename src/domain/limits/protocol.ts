import type { Quota } from "../../base/access.ts";
import type { Strike } from "./strikes.ts";
import type { Permits, WindowRule } from "./window.ts";

// An object can run older code than its caller for minutes after a deploy: only ever add optional fields.

export interface NamedWindow extends WindowRule {
  name: string;
}

export interface WindowStanding {
  remaining: number;
  resetInMs: number;
}

/** Everything one request asks of one subject, decided together. */
export interface ChargeRequest {
  /** Present when bans apply. Objects of 0.1.0 read it under this name. `manualOnly` is for a trusted key. */
  conduct?: { ip: string; overlookReportedBan: boolean; strike?: Strike; manualOnly?: boolean };
  /**
   * Counts credentials that match nothing where no other limit would stop a right one. While it is full,
   * right and wrong ones get the same refusal. Unless `always` is set, it applies only under a reported ban.
   */
  guesses?: { window: NamedWindow; miss: boolean; always: boolean };
  window?: NamedWindow;
  quota?: Quota;
  cost: number;
  /** What `window` counts, where that is not `cost`. With 0 it is only looked at, and refuses while it is full. */
  windowCost?: number;
  /** Names the key in its quota's events. */
  keyId?: string;
  /** `cost` is a hold, so only its settlement raises those events. */
  provisional?: boolean;
}

export interface ChargeResult {
  refused?: "banned" | "rate_limited" | "quota_exceeded";
  /** Absent when waiting will not help. */
  retryInMs?: number;
  /** Some credentials are let through this ban. */
  reportedBan?: boolean;
  /** The `guesses` window refused. */
  tooManyGuesses?: boolean;
  window?: WindowStanding;
  quotaUsed?: number;
  permits?: Permits;
}
