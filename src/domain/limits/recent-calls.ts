import { SECOND } from "../../base/time.ts";

/** A retry follows its failure within moments. */
const REMEMBERED_MS = 15 * SECOND;
const MOST_REMEMBERED = 5000;
/** Enough for the calls that can be in flight when an object is reset. */
const MOST_STORED = 64;

/** The ids of the calls that an object has counted, so that a retry after a lost answer is not counted again. */
export class RecentCalls {
  /** Oldest first, with the time of each. */
  readonly #times = new Map<string, number>();
  #newest: string[] = [];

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
    while (this.#newest.length > Math.min(MOST_STORED, this.#times.size)) this.#newest.shift();
  }

  /** What goes into each record that is written. A record of its own would be billed as another row. */
  toStored(): string {
    return this.#newest.join(" ");
  }

  restore(stored: string | undefined, now: number): void {
    for (const id of stored ? stored.split(" ") : []) this.add(id, now);
  }
}
