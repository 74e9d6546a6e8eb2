// An object can run older code than its caller for minutes after a deploy: only ever add optional fields.
import type { Quota } from "../../base/access.ts";
import type { Account } from "../../base/principal.ts";
import type { ChargeRequest, ChargeResult, NamedWindow, WindowStanding } from "../limits/protocol.ts";

/** What one call was charged, with all that is needed to correct it. */
export interface Receipt {
  /** The id of the object call that made the charge. */
  id: string;
  /** By the isolate's clock. It decides the day that the call is billed to, however late it is settled. */
  at: number;
  units: number;
  keyId: string;
  /** Set if the key's own quota was charged. */
  ownQuota?: Quota;
  /** Set if its organization was. */
  billedTo?: { organizationId: string; quota: Quota | null };
}

/** Everything one request asks of the limits that its key shares, and of its key's own, decided together. */
export interface SharedCharge {
  receipt: Receipt;
  /** Each counts one request. */
  windows: NamedWindow[];
  /** Given with `receipt.billedTo`. */
  credits?: Account["credits"];
  /** The units are a hold that will be settled, so they raise no quota event yet. */
  provisional?: boolean;
  /** For the key's own object. */
  own?: ChargeRequest;
}

export interface Balance {
  /** Of the present period's quota. */
  used: number;
  credits: number;
}

export interface SharedResult {
  refused?: "rate_limited" | "quota_exceeded";
  /** Absent when waiting will not help. */
  retryInMs?: number;
  /** The index of the window that refused. */
  fullWindow?: number;
  /** In the order of the request's. Empty if the quota or the key refused. */
  windows: (WindowStanding | undefined)[];
  balance?: Balance;
  /** The key's own object's answer, which may be a refusal too. */
  own?: ChargeResult;
}

export interface Settlement {
  receipt: Receipt;
  /** The real cost, which replaces the receipt's units. A `failed` call is free, and is no longer counted as a request. */
  cost: number | "failed";
  /** The charge's answer was lost, so it may not have been made. If it arrives later, it is refused. */
  unconfirmed?: boolean;
  /** The hold was given to another server, which may settle it, or repeat that, for a day. */
  handedOut?: boolean;
}

export interface SettlementResult {
  /** For a hold that was handed out: the cost that it was first settled at. */
  settledAt?: number;
  balance?: Balance;
  ownQuotaUsed?: number;
}

/** Use that an organization's object has counted since its previous report. */
export interface UsageReport {
  organizationId: string;
  /** A time that ascends strictly within an organization, so that D1 can tell a repeat. */
  stamp: number;
  rows: [date: string, keyId: string, requests: number, units: number][];
  creditsSpent: number;
  used: Record<Quota["period"], number>;
}
