import { and, count, inArray } from "drizzle-orm";
import type { Caller } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import { organizations } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { organizationsVisibleTo } from "../identity/organizations.ts";

/** How many organizations are on each of these plans. A plan with none is left out. */
export async function countPlanMembers(
  runtime: Runtime,
  { principal }: Caller,
  planIds: string[],
): Promise<Map<string | null, number>> {
  const rows = await query(
    runtime,
    runtime.db
      .select({ planId: organizations.planId, members: count() })
      .from(organizations)
      .where(and(inArray(organizations.planId, listed(planIds)), organizationsVisibleTo(principal)))
      .groupBy(organizations.planId),
  );
  return new Map(rows.map(({ planId, members }) => [planId, members]));
}
