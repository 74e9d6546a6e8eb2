import { floorTo, MINUTE, sleep } from "../../base/time.ts";
import type { LedgerState } from "../billing/ledger.ts";
import type { UsageReport } from "../billing/protocol.ts";
import type { BanEvent } from "./outbox.ts";
import type { QuotaUse } from "./quota.ts";
import type { QuotaEventState } from "./quota-events.ts";
import { REMEMBERED_MS, RecentCalls } from "./recent-calls.ts";
import type { BanState } from "./strikes.ts";
import type { WindowLog } from "./window.ts";

/** What a subject's object stores, by key. docs/storage.md describes it. */
interface Values {
  [window: `window:${string}`]: WindowLog;
  conduct: BanState;
  quota: QuotaUse;
  spent: true;
  outbox: BanEvent[];
  ledger: LedgerState;
  [report: `report:${number}`]: UsageReport;
  events: QuotaEventState;
  /** Until when the table of settled holds is needed. */
  holds: number;
}

interface Stored {
  value: unknown;
  /** When it may be deleted; null for never. */
  lapsesAt: number | null;
  /** The ids of the last calls that were counted. */
  calls?: string;
}

/** Calls that come closer together than this share their writes. */
const BUSY_GAP_MS = 10;

/** An object's storage, read through a copy in memory. A failed write resets the object, and the copy with it. */
export class Records {
  readonly #storage: SyncKvStorage;
  readonly #calls = new RecentCalls();
  #values: Map<string, unknown> | undefined;
  #archiveLapsesAt = Infinity;
  /** Written in memory, and waiting to be stored together. */
  readonly #waiting = new Map<string, Stored>();
  #isGathering = false;
  #storing: Promise<void> | undefined;
  #gatheredAt = 0;

  constructor(storage: SyncKvStorage) {
    this.#storage = storage;
  }

  get calls(): RecentCalls {
    this.#load();
    return this.#calls;
  }

  #load(): Map<string, unknown> {
    if (this.#values) return this.#values;
    this.#values = new Map();
    for (const [key, { value, calls }] of this.#storage.list<Stored>()) {
      this.#values.set(key, value);
      this.#calls.restore(calls, Date.now());
    }
    return this.#values;
  }

  read<Key extends keyof Values>(key: Key): Values[Key] | undefined {
    return this.#load().get(key) as Values[Key] | undefined;
  }

  write<Key extends keyof Values>(key: Key, value: Values[Key], lapsesAt: number | null): void {
    this.#load().set(key, value);
    this.#waiting.set(key, { value, lapsesAt });
    if (!this.#isGathering) this.#storeWaiting();
  }

  /** Everything at once, so that storage never has a call's id without its count. */
  #storeWaiting(): void {
    if (this.#waiting.size === 0) return;
    const calls = this.calls.toStored();
    for (const [key, stored] of this.#waiting)
      this.#storage.put<Stored>(key, { ...stored, calls: stored.calls ?? calls });
    this.#waiting.clear();
  }

  /**
   * Runs `work`. On a busy object its writes wait a moment, to be stored with those of the calls that arrive with it,
   * since a write to disk costs more than all the rest of a call. Its caller must await `stored` before it answers.
   */
  gather<Result>(now: number, work: () => Result): Result {
    this.#isGathering = now - this.#gatheredAt < BUSY_GAP_MS;
    this.#gatheredAt = now;
    try {
      return work();
    } finally {
      this.#isGathering = false;
    }
  }

  async stored(): Promise<void> {
    if (this.#waiting.size === 0) return;
    this.#storing ??= sleep(0).then(() => {
      this.#storing = undefined;
      this.#storeWaiting();
    });
    await this.#storing;
  }

  /**
   * For a call that must count exactly once. A record holds only the last few ids, but any number of
   * answers can be lost in a crash, so these ids are also kept in records of their own for a short time.
   */
  rememberCall(id: string | undefined, now: number): void {
    this.calls.add(id, now);
    if (!this.calls.needsArchiving()) return;
    // Rounded, so that one alarm deletes many.
    const lapsesAt = floorTo(now + REMEMBERED_MS, MINUTE) + MINUTE;
    // With the ids as they are now, since more may be added before it is stored.
    this.#waiting.set(`calls:${now} ${id}`, { value: true, lapsesAt, calls: this.calls.toStored() });
    if (!this.#isGathering) this.#storeWaiting();
    this.#archiveLapsesAt = Math.min(this.#archiveLapsesAt, lapsesAt);
  }

  /** When the first of the records that `rememberCall` made since this was last asked can be deleted. */
  takeArchiveLapse(): number {
    const lapsesAt = this.#archiveLapsesAt;
    this.#archiveLapsesAt = Infinity;
    return lapsesAt;
  }

  delete(key: string): void {
    this.#storeWaiting();
    this.#storage.delete(key);
    this.#load().delete(key);
  }

  /** When each record lapses. */
  lifetimes(): [key: string, lapsesAt: number][] {
    this.#storeWaiting();
    return [...this.#storage.list<Stored>()].map(([key, { lapsesAt }]) => [key, lapsesAt ?? Infinity]);
  }
}
