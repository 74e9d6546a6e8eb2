// Counts of all requests, which the log only samples.
import type { Outcome } from "../../base/outcomes.ts";
import { floorTo, HOUR } from "../../base/time.ts";
import type { trafficCounts } from "../../storage/db/schema.ts";

export type Traffic = Omit<typeof trafficCounts.$inferSelect, "busiest">;
export type Tally<Name extends string | number> = Partial<Record<Name, number>>;

/** In memory, the requests of no organization. In D1, those of everyone. */
export const NO_ORGANIZATION = "";

/** Upper bounds in milliseconds. The last also takes all that is slower. */
export const LATENCY_BOUNDS = [
  2, 5, 10, 15, 20, 30, 50, 75, 100, 150, 200, 300, 500, 750, 1000, 1500, 2000, 3000, 5000, 7500, 10_000, 15_000,
  20_000, 30_000, 60_000, 120_000,
];
const SLOWEST = Math.max(...LATENCY_BOUNDS);

/** Between flushes. The requests of further organizations still count towards the total. */
const MOST_ORGANIZATIONS = 5000;

export function addTally<Name extends string | number>(sum: Tally<Name>, more: Tally<Name>): Tally<Name> {
  for (const [name, count] of Object.entries(more) as [Name, number][]) sum[name] = (sum[name] ?? 0) + count;
  return sum;
}

export class TrafficBuffer {
  #hours = new Map<number, Map<string, Traffic>>();

  #rowFor(at: number, organizationId: string): Traffic {
    const hour = floorTo(at, HOUR);
    let rows = this.#hours.get(hour);
    if (!rows) {
      rows = new Map();
      this.#hours.set(hour, rows);
    }
    let row = rows.get(organizationId);
    if (row) return row;
    if (rows.size >= MOST_ORGANIZATIONS && organizationId) return this.#rowFor(at, NO_ORGANIZATION);
    row = { organizationId, hour, requests: 0, outcomes: {}, latency: {}, leftOut: 0 };
    rows.set(organizationId, row);
    return row;
  }

  count(at: number, organizationId: string | null, outcome: Outcome, upstreamMs: number | undefined): void {
    const row = this.#rowFor(at, organizationId ?? NO_ORGANIZATION);
    row.requests++;
    row.outcomes[outcome] = (row.outcomes[outcome] ?? 0) + 1;
    if (upstreamMs === undefined) return;
    const bound = LATENCY_BOUNDS.find((most) => upstreamMs <= most) ?? SLOWEST;
    row.latency[bound] = (row.latency[bound] ?? 0) + 1;
  }

  countLeftOut({ at, organizationId }: { at: number; organizationId: string | null }): void {
    this.#rowFor(at, organizationId ?? NO_ORGANIZATION).leftOut++;
  }

  add({ hour, organizationId, requests, outcomes, latency, leftOut }: Traffic): void {
    const row = this.#rowFor(hour, organizationId);
    row.requests += requests;
    row.leftOut += leftOut;
    addTally(row.outcomes, outcomes);
    addTally(row.latency, latency);
  }

  take(): Traffic[] {
    const rows = [...this.#hours.values()].flatMap((byOrganization) => [...byOrganization.values()]);
    this.#hours = new Map();
    return rows;
  }
}
