import type { BanEvent } from "./outbox.ts";
import type { QuotaUse } from "./quota.ts";
import type { BanState } from "./strikes.ts";
import type { WindowLog } from "./window.ts";

/** What a subject's object stores, by key. docs/storage.md describes it. */
interface Values {
  [window: `window:${string}`]: WindowLog;
  conduct: BanState;
  quota: QuotaUse;
  spent: true;
  outbox: BanEvent[];
}

interface Stored {
  value: unknown;
  /** When it may be deleted; null for never. */
  lapsesAt: number | null;
}

/** An object's storage, read through a copy in memory. A failed write resets the object, and the copy with it. */
export class Records {
  readonly #storage: SyncKvStorage;
  readonly #known = new Map<string, unknown>();

  constructor(storage: SyncKvStorage) {
    this.#storage = storage;
  }

  read<Key extends keyof Values>(key: Key): Values[Key] | undefined {
    if (!this.#known.has(key)) this.#known.set(key, this.#storage.get<Stored>(key)?.value);
    return this.#known.get(key) as Values[Key] | undefined;
  }

  write<Key extends keyof Values>(key: Key, value: Values[Key], lapsesAt: number | null): void {
    this.#storage.put<Stored>(key, { value, lapsesAt });
    this.#known.set(key, value);
  }

  delete(key: string): void {
    this.#storage.delete(key);
    this.#known.delete(key);
  }

  /** When each record lapses. */
  lifetimes(): [key: string, lapsesAt: number][] {
    return [...this.#storage.list<Stored>()].map(([key, { lapsesAt }]) => [key, lapsesAt ?? Infinity]);
  }
}
