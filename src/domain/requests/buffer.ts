import type { lowQuotas } from "../../storage/db/schema.ts";
import { Allowance, type Sender } from "./allowance.ts";
import type { Entry, StreamEnd } from "./entry.ts";
import { type Traffic, TrafficBuffer } from "./traffic.ts";

export type LowQuota = typeof lowQuotas.$inferSelect;

export interface RequestCounts {
  traffic: Traffic[];
  entries: Entry[];
  streamEnds: StreamEnd[];
  lowQuotas: LowQuota[];
}

/** Of each, between flushes. */
const MOST_NOTES = 2000;

/** What is known of recent requests and is waiting to be saved, in an isolate or in a replica. */
export class RequestBuffer {
  readonly traffic = new TrafficBuffer();
  readonly #allowance = new Allowance();
  readonly #entries: Entry[] = [];
  readonly #streamEnds: StreamEnd[] = [];
  readonly #lowQuotas = new Map<string, LowQuota>();

  /** Says whether the entry had room. It is made only then, so that a flood costs little. */
  offer(sender: Sender, describe: () => Entry): boolean {
    const hasRoom = this.#allowance.take(sender);
    if (hasRoom) this.#entries.push(describe());
    else this.traffic.countLeftOut(sender);
    return hasRoom;
  }

  addStreamEnd(end: StreamEnd): void {
    if (this.#streamEnds.length < MOST_NOTES) this.#streamEnds.push(end);
  }

  addLowQuota(quota: LowQuota): void {
    const noted = this.#lowQuotas.get(quota.id);
    if (noted ? noted.at <= quota.at : this.#lowQuotas.size < MOST_NOTES) this.#lowQuotas.set(quota.id, quota);
  }

  addAll({ traffic, entries, streamEnds, lowQuotas }: RequestCounts): void {
    for (const row of traffic) this.traffic.add(row);
    for (const entry of entries) this.offer(entry, () => entry);
    for (const end of streamEnds) this.addStreamEnd(end);
    for (const quota of lowQuotas) this.addLowQuota(quota);
  }

  /** Undefined if nothing was gathered. */
  take(): RequestCounts | undefined {
    const counts = {
      traffic: this.traffic.take(),
      entries: this.#entries.splice(0),
      streamEnds: this.#streamEnds.splice(0),
      lowQuotas: [...this.#lowQuotas.values()],
    };
    this.#lowQuotas.clear();
    return Object.values(counts).some((list) => list.length > 0) ? counts : undefined;
  }
}
