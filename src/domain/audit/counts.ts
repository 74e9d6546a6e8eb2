import type { keyUsage, securityCounts } from "../../storage/db/schema.ts";
import { RequestBuffer, type RequestCounts } from "../requests/buffer.ts";

export type Incident = typeof securityCounts.$inferSelect;
export type Use = typeof keyUsage.$inferSelect & { lastAllowedAt: number };

export interface Counts {
  uses: Use[];
  incidents: Incident[];
  requests?: RequestCounts;
}

/** Limits on memory between flushes, and on the rows that one flush writes for refusals. */
const MOST_COUNTERS = 10_000;
const NAMED_INCIDENTS_PER_FLUSH = 20;
export const OTHER = "other";

function merge(incidents: Map<string, Incident>, incident: Incident): void {
  const name = `${incident.kind} ${incident.hour} ${incident.ip} ${incident.source}`;
  const counted = incidents.get(name);
  if (counted) counted.count += incident.count;
  else incidents.set(name, incident);
}

/** Keeps a row for each of the busiest addresses. The rest are merged by source, and past that into one row. */
function condense(all: Incident[]): Incident[] {
  const kept = new Map<string, Incident>();
  for (const incident of all.sort((a, b) => b.count - a.count)) {
    const ip = kept.size < NAMED_INCIDENTS_PER_FLUSH ? incident.ip : OTHER;
    const source = kept.size < 2 * NAMED_INCIDENTS_PER_FLUSH ? incident.source : OTHER;
    merge(kept, { ...incident, ip, source });
  }
  return [...kept.values()];
}

/** Counts that are waiting to be saved, in an isolate or in a replica. */
export class CountBuffer {
  readonly requests = new RequestBuffer();
  /** A key's calls between two flushes all go to the hour of the first. */
  #uses = new Map<string, Use>();
  #incidents = new Map<string, Incident>();

  addUse(use: Use): void {
    const counted = this.#uses.get(use.keyId);
    if (!counted) {
      if (this.#uses.size < MOST_COUNTERS) this.#uses.set(use.keyId, use);
      return;
    }
    counted.allowed += use.allowed;
    counted.refused += use.refused;
    counted.lastAllowedAt = Math.max(counted.lastAllowedAt, use.lastAllowedAt);
  }

  addIncident(incident: Incident): void {
    merge(this.#incidents, this.#incidents.size < MOST_COUNTERS ? incident : { ...incident, source: OTHER, ip: OTHER });
  }

  addAll({ uses, incidents, requests }: Counts): void {
    if (requests) this.requests.addAll(requests);
    for (const use of uses) this.addUse(use);
    for (const incident of incidents) this.addIncident(incident);
  }

  /** Gives all that was gathered, and empties the buffer. */
  take(): Counts {
    const counts = { uses: [...this.#uses.values()], incidents: condense([...this.#incidents.values()]) };
    this.#uses = new Map();
    this.#incidents = new Map();
    return { ...counts, requests: this.requests.take() };
  }
}
