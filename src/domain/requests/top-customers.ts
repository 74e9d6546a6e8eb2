import { and, eq, gte, inArray, sql } from "drizzle-orm";
import { z } from "zod";
import { listed } from "../../storage/db/bulk.ts";
import { organizations, plans, trafficCounts } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import type { TrafficRow } from "./figures.ts";
import { addTally, type Tally } from "./traffic.ts";

export const topCustomer = z.object({
  organizationId: z.string(),
  name: z.string(),
  planName: z.string().nullable(),
  requests: z.int(),
  failures: z.int(),
});
export type TopCustomer = z.output<typeof topCustomer>;

const SHOWN = 5;
/** A few more are added up, since an hour names only its busiest and some may have been deleted. */
const CANDIDATES = 8;

/** `totals` are the period's rows for everyone. Who is ranked comes from those, and each one's figures from its own rows. */
export function readTopCustomers(runtime: Runtime, totals: TrafficRow[], from: number): Promise<TopCustomer[]> {
  const seen = totals.reduce<Tally<string>>((sum, { busiest }) => addTally(sum, busiest), {});
  const ids = Object.entries(seen)
    .sort(([, left = 0], [, right = 0]) => right - left)
    .slice(0, CANDIDATES)
    .map(([id]) => id);
  const requests = sql<number>`sum(${trafficCounts.requests})`;
  return query(
    runtime,
    runtime.db
      .select({
        organizationId: organizations.id,
        name: organizations.name,
        planName: plans.name,
        requests,
        failures: sql<number>`${requests} - total(${trafficCounts.outcomes} ->> 'ok')`,
      })
      .from(organizations)
      .leftJoin(plans, eq(plans.id, organizations.planId))
      .innerJoin(trafficCounts, and(eq(trafficCounts.organizationId, organizations.id), gte(trafficCounts.hour, from)))
      .where(inArray(organizations.id, listed(ids)))
      .groupBy(organizations.id)
      .orderBy(sql`${requests} desc`)
      .limit(SHOWN),
  );
}
