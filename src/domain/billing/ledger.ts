import type { Quota } from "../../base/access.ts";
import type { Account } from "../../base/principal.ts";
import { dateOf, SECOND } from "../../base/time.ts";
import type { Records } from "../limits/records.ts";
import type { Balance, Receipt, UsageReport } from "./protocol.ts";
import { creditsLeft, quotaUsed, refund, type Spending, spend, unitsAvailable } from "./spending.ts";

/** One record, so that a call writes one row, and its charge and its line of the bill are stored together or not at all. */
export interface LedgerState extends Spending {
  organizationId: string;
  /** Use that is in no report yet, by date and key. */
  open: Record<`${string} ${string}`, [requests: number, units: number]>;
  /** The stamps of the reports that D1 has not confirmed, oldest first. */
  unsent: number[];
  lastStamp: number;
}

/** Usage in D1 must be less than a minute behind. Each report writes about three rows. */
const REPORT_DELAY_MS = 40 * SECOND;
const RESEND_DELAY_MS = 10 * SECOND;
/** Keeps the record that every call writes small, however many keys are busy. */
const MOST_OPEN_LINES = 100;
const MOST_REPORTS_AT_ONCE = 50;

/** An organization's quota, credits and bill, inside its Durable Object. */
export class Ledger {
  readonly #records: Records;

  constructor(records: Records) {
    this.#records = records;
  }

  /** `credits.spent` is D1's copy, which counts only when this object has no record, as after a restore. */
  #spending(credits: Account["credits"] | undefined): Spending {
    const state = this.#records.read("ledger");
    if (!state) return { periods: {}, creditsBought: credits?.bought ?? 0, creditsSpent: credits?.spent ?? 0 };
    return {
      periods: state.periods,
      creditsBought: credits?.bought ?? state.creditsBought,
      creditsSpent: state.creditsSpent,
    };
  }

  available(quota: Quota | null, at: number, credits: Account["credits"] | undefined): number {
    return unitsAvailable(this.#spending(credits), quota, at);
  }

  balance(quota: Quota | null, at: number, credits?: Account["credits"]): Balance {
    const spending = this.#spending(credits);
    return { used: quota ? quotaUsed(spending, quota.period, at) : 0, credits: creditsLeft(spending) };
  }

  /** Adds to the bill of the receipt's day and key. Negative figures take away. */
  post({ billedTo, at, keyId }: Receipt, requests: number, units: number, credits?: Account["credits"]): void {
    if (!billedTo) return;
    const { organizationId, quota } = billedTo;
    const stored = this.#records.read("ledger") ?? { organizationId, open: {}, unsent: [], lastStamp: 0 };
    const state: LedgerState = { ...stored, ...this.#spending(credits) };
    if (units >= 0) spend(state, quota, at, units);
    else refund(state, quota, at, -units);
    const name = `${dateOf(at)} ${keyId}` as const;
    const line = state.open[name];
    state.open[name] = [(line?.[0] ?? 0) + requests, (line?.[1] ?? 0) + units];
    if (!line && Object.keys(state.open).length >= MOST_OPEN_LINES) this.#seal(state);
    else this.#records.write("ledger", state, null);
  }

  /** Infinity if D1 has it all. */
  get reportDueInMs(): number {
    const state = this.#records.read("ledger");
    if (state?.unsent.length) return RESEND_DELAY_MS;
    for (const _ in state?.open) return REPORT_DELAY_MS;
    return Infinity;
  }

  /** Returns once D1 holds all that was counted before the call. A report stays stored until D1 has confirmed it. */
  async report(send: (reports: UsageReport[]) => Promise<void>): Promise<void> {
    // Older reports go first, so that an outage does not add a report at every try.
    await this.#sendSealed(send);
    const state = this.#records.read("ledger");
    if (state && Object.keys(state.open).length > 0) this.#seal(state);
    await this.#sendSealed(send);
  }

  async #sendSealed(send: (reports: UsageReport[]) => Promise<void>): Promise<void> {
    const last = this.#records.read("ledger")?.lastStamp ?? 0;
    for (;;) {
      const due = this.#records.read("ledger")?.unsent.filter((stamp) => stamp <= last) ?? [];
      const stamps = due.slice(0, MOST_REPORTS_AT_ONCE);
      if (stamps.length === 0) return;
      await send(stamps.map((stamp) => this.#records.read(`report:${stamp}`) as UsageReport));
      const state = this.#records.read("ledger") as LedgerState;
      for (const stamp of stamps) this.#records.delete(`report:${stamp}`);
      this.#records.write(
        "ledger",
        { ...state, unsent: state.unsent.filter((stamp) => !stamps.includes(stamp)) },
        null,
      );
    }
  }

  #seal(state: LedgerState): void {
    const { organizationId, creditsSpent, open, unsent, lastStamp } = state;
    const stamp = Math.max(Date.now(), lastStamp + 1);
    const rows = Object.entries(open).map(
      ([name, line]) => [...name.split(" "), ...line] as UsageReport["rows"][number],
    );
    const usedBy = (period: Quota["period"]): number => quotaUsed(state, period, stamp);
    const used = { day: usedBy("day"), month: usedBy("month"), total: usedBy("total") };
    this.#records.write(`report:${stamp}`, { organizationId, stamp, rows, creditsSpent, used }, null);
    this.#records.write("ledger", { ...state, open: {}, unsent: [...unsent, stamp], lastStamp: stamp }, null);
  }
}
