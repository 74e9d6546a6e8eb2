import { and, eq } from "drizzle-orm";
import type { Caller } from "../../base/principal.ts";
import { organizations } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { organizationsVisibleTo } from "./organizations.ts";

/** Up to `limit` organizations, or the one with `id`. Unlike a list, it does not read every row to count them. */
export function readOrganizationNames(
  runtime: Runtime,
  { principal }: Caller,
  { id, limit = 1 }: { id?: string; limit?: number },
): Promise<{ id: string; name: string }[]> {
  return query(
    runtime,
    runtime.db
      .select({ id: organizations.id, name: organizations.name })
      .from(organizations)
      .where(and(organizationsVisibleTo(principal), id === undefined ? undefined : eq(organizations.id, id)))
      .limit(limit),
  );
}
