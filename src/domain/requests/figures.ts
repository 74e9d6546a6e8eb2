// What the hourly counts add up to: traffic, causes and latency.
import { and, eq, gte } from "drizzle-orm";
import { z } from "zod";
import { isUpstreamFault, OUTCOMES, type Outcome } from "../../base/outcomes.ts";
import { HOUR, toIso } from "../../base/time.ts";
import { trafficCounts } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { addTally, LATENCY_BOUNDS, type Tally } from "./traffic.ts";

export type TrafficRow = typeof trafficCounts.$inferSelect;

const estimate = z.int().nullable().meta({ description: "Estimated from the histogram. Null with no upstream call." });

export const trafficTotals = z.object({
  requests: z.int(),
  allowed: z.int().meta({ description: "Admitted, and not failed by the upstream." }),
  refused: z.int(),
  upstreamFaults: z.int(),
  p50Ms: estimate,
  p95Ms: estimate,
  p99Ms: estimate,
});
export type TrafficTotals = z.output<typeof trafficTotals>;

export const trafficFigures = z.object({
  from: z.string(),
  totals: trafficTotals,
  previous: trafficTotals.meta({ description: "The same length of time, one period earlier." }),
  byHour: z.array(trafficTotals.extend({ hour: z.string() })).meta({ description: "Quiet hours are left out." }),
  causes: z.array(z.object({ code: z.enum(OUTCOMES), count: z.int() })).meta({ description: "Commonest first." }),
  latency: z
    .array(z.object({ upToMs: z.int(), count: z.int() }))
    .meta({ description: "Until the upstream's headers." }),
});
export type TrafficFigures = z.output<typeof trafficFigures>;

type Counted = Pick<TrafficRow, "outcomes" | "latency">;

/** Assumes that the calls in a bucket are spread evenly over it. */
function percentile(latency: Tally<number>, share: number): number | null {
  const counts = LATENCY_BOUNDS.map((bound) => latency[bound] ?? 0);
  let rank = share * counts.reduce((sum, count) => sum + count);
  for (const [index, count] of counts.entries()) {
    const [lower = 0, upper = 0] = [LATENCY_BOUNDS[index - 1], LATENCY_BOUNDS[index]];
    if (count > 0 && rank <= count) return Math.round(lower + ((upper - lower) * rank) / count);
    rank -= count;
  }
  return null;
}

export function sumOf(rows: Counted[]): Counted {
  return {
    outcomes: rows.reduce((sum, row) => addTally(sum, row.outcomes), {}),
    latency: rows.reduce((sum, row) => addTally(sum, row.latency), {}),
  };
}

export function totalsOf({ outcomes, latency }: Counted): TrafficTotals {
  const totals = { requests: 0, allowed: 0, refused: 0, upstreamFaults: 0 };
  for (const [code, count] of Object.entries(outcomes) as [Outcome, number][]) {
    totals.requests += count;
    totals[code === "ok" ? "allowed" : isUpstreamFault(code) ? "upstreamFaults" : "refused"] += count;
  }
  return {
    ...totals,
    p50Ms: percentile(latency, 0.5),
    p95Ms: percentile(latency, 0.95),
    p99Ms: percentile(latency, 0.99),
  };
}

function scaled({ outcomes, latency }: Counted, share: number): Counted {
  const scale = (tally: Tally<string>) =>
    Object.fromEntries(Object.entries(tally).map(([name, count = 0]) => [name, Math.round(count * share)]));
  return { outcomes: scale(outcomes), latency: scale(latency) };
}

/** Also gives the period's rows. `from` is the start of an hour. */
export async function readFigures(
  runtime: Runtime,
  organizationId: string,
  from: number,
  hours: number,
): Promise<{ figures: TrafficFigures; rows: TrafficRow[] }> {
  const since = and(eq(trafficCounts.organizationId, organizationId), gte(trafficCounts.hour, from - hours * HOUR));
  const both = await query(runtime, runtime.db.select().from(trafficCounts).where(since).orderBy(trafficCounts.hour));
  const rows = both.filter(({ hour }) => hour >= from);
  // The present hour is not over, so its counterpart counts only as far.
  const earlier = both
    .filter(({ hour }) => hour < from)
    .map((row) => (row.hour === from - HOUR ? scaled(row, (Date.now() % HOUR) / HOUR) : row));
  const sum = sumOf(rows);
  const figures = {
    from: toIso(from),
    totals: totalsOf(sum),
    previous: totalsOf(sumOf(earlier)),
    byHour: rows.map((row) => ({ hour: toIso(row.hour), ...totalsOf(row) })),
    causes: OUTCOMES.map((code) => ({ code, count: sum.outcomes[code] ?? 0 }))
      .filter(({ code, count }) => code !== "ok" && count > 0)
      .sort((left, right) => right.count - left.count),
    latency: LATENCY_BOUNDS.map((upToMs) => ({ upToMs, count: sum.latency[upToMs] ?? 0 })),
  };
  return { figures, rows };
}
