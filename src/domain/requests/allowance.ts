// How many entries the log takes in a minute. An isolate, a replica and D1 each hold all that they see to the same figures.
import { BoundedMap } from "../../base/bounded-map.ts";
import { clientAt } from "../../base/client.ts";
import { MINUTE } from "../../base/time.ts";
import type { Entry } from "./entry.ts";

/** What decides whether an entry has room. */
export type Sender = Pick<Entry, "at" | "code" | "keyId" | "organizationId" | "ip">;

/** The most entries of one sender, of one organization, and in all. A sender is a key, or else an address. */
type Pool = [sender: number, organization: number, all: number];

/** Each pool has its own room, so filling one takes nothing from another. */
type Pools = Record<"strangers" | "firstFailures" | "laterFailures" | "successes", Pool>;

const USUAL: Pools = {
  strangers: [20, 0, 60],
  // Each key's first few failures with each code. A flood from a few keys or organizations cannot fill this.
  firstFailures: [5, 100, 1000],
  laterFailures: [60, 120, 300],
  successes: [200, 300, 600],
};

/** For when the day's write budget runs low. */
export const SCARCE: Pools = {
  strangers: [0, 0, 0],
  firstFailures: [1, 5, 20],
  laterFailures: [0, 0, 0],
  successes: [0, 0, 0],
};

/** Only an entry that is taken makes a counter, so this is room for more than a full minute. */
const MOST_COUNTERS = 10_000;

export class Allowance {
  readonly #pools: Pools;
  readonly #taken = new BoundedMap<number>(MOST_COUNTERS);

  constructor(pools: Pools = USUAL) {
    this.#pools = pools;
  }

  /** Takes room for an entry in the minute in which its request began, if there is some. */
  take(entry: Sender): boolean {
    const { code, keyId, ip } = entry;
    const sender = keyId ?? (ip && clientAt(ip)?.counted) ?? "";
    if (code === "ok") return this.#takeFrom("successes", sender, entry);
    if (keyId === null) return this.#takeFrom("strangers", sender, entry);
    return (
      this.#takeFrom("firstFailures", `${sender} ${code}`, entry) || this.#takeFrom("laterFailures", sender, entry)
    );
  }

  #takeFrom(pool: keyof Pools, sender: string, { at, organizationId }: Sender): boolean {
    const [perSender, perOrganization, inAll] = this.#pools[pool];
    const prefix = `${Math.floor(at / MINUTE)} ${pool}`;
    const limits: [name: string, most: number][] = [
      [prefix, inAll],
      [`${prefix} sender ${sender}`, perSender],
    ];
    if (organizationId !== null) limits.push([`${prefix} organization ${organizationId}`, perOrganization]);
    const countOf = (name: string): number => this.#taken.get(name) ?? 0;
    if (limits.some(([name, most]) => countOf(name) >= most)) return false;
    for (const [name] of limits) this.#taken.set(name, countOf(name) + 1);
    return true;
  }
}
