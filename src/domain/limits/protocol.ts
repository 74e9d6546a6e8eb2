import type { Quota } from "../../base/access.ts";
import type { Strike } from "./strikes.ts";
import type { Permits, WindowRule } from "./window.ts";

// An object can run older code than its caller for minutes after a deploy: only ever add optional fields.

export interface NamedWindow extends WindowRule {
  name: string;
}

/** Everything one request asks of one subject, decided together. */
export interface ChargeRequest {
  /** Present when bans apply. Objects of 0.1.0 read it under this name. */
  conduct?: { ip: string; overlookReportedBan: boolean; strike?: Strike };
  /**
   * Counts credentials that match nothing where no other limit would stop a right one. While it is full,
   * right and wrong ones get the same refusal. Unless `always` is set, it applies only under a reported ban.
   */
  guesses?: { window: NamedWindow; miss: boolean; always: boolean };
  window?: NamedWindow;
  quota?: Quota;
  cost: number;
}

export interface ChargeResult {
  refused?: "banned" | "rate_limited" | "quota_exceeded";
  /** Absent when waiting will not help. */
  retryInMs?: number;
  /** Some credentials are let through this ban. */
  reportedBan?: boolean;
  /** The `guesses` window refused. */
  tooManyGuesses?: boolean;
  window?: { remaining: number; resetInMs: number };
  permits?: Permits;
}
