import { SECOND } from "../../base/time.ts";

/** A retry follows its failure within moments. */
export const REMEMBERED_MS = 15 * SECOND;
/** More than an object can take in that time. */
const MOST_REMEMBERED = 20_000;
/** How many ids go into each record. */
const MOST_STORED = 64;

/** The id under which a charge's settlement is remembered. */
export function settlementId(callId: string): string {
  return `${callId}:settled`;
}

/** The ids of the calls that an object has counted, so that a retry after a lost answer is not counted again. */
export class RecentCalls {
  /** Oldest first, with the time of each. */
  readonly #times = new Map<string, number>();
  #newest: string[] = [];
  #unarchived = 0;

  has(id: string | undefined): boolean {
    return id !== undefined && this.#times.has(id);
  }

  /** Call this before the write that it stands for, which then stores it. */
  add(id: string | undefined, now: number): void {
    if (id === undefined || this.#times.has(id)) return;
    for (const [oldest, at] of this.#times) {
      if (at > now - REMEMBERED_MS && this.#times.size < MOST_REMEMBERED) break;
      this.#times.delete(oldest);
    }
    this.#times.set(id, now);
    this.#newest.push(id);
    this.#unarchived++;
    while (this.#newest.length > Math.min(MOST_STORED, this.#times.size)) this.#newest.shift();
  }

  /** What goes into each record that is written. A record of its own would be billed as another row. */
  toStored(): string {
    return this.#newest.join(" ");
  }

  /** True each time that `toStored` is about to drop an id that it did not hold when this was last true. */
  needsArchiving(): boolean {
    if (this.#unarchived < MOST_STORED || this.#newest.length < MOST_STORED) return false;
    this.#unarchived = 0;
    return true;
  }

  restore(stored: string | undefined, now: number): void {
    for (const id of stored ? stored.split(" ") : []) this.add(id, now);
  }
}
