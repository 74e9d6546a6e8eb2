import { eq } from "drizzle-orm";
import type { Caller } from "../../base/principal.ts";
import type { Settings } from "../../base/settings.ts";
import { CachedFacts } from "../../storage/cache/cached-facts.ts";
import type { Change } from "../../storage/db/commit.ts";
import { organizations, state } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { getKey } from "./list.ts";
import type { KeyRecord } from "./record.ts";

/** What saving these keys adds to a change. Only a deployment's first trusted key alters the rules, and waits for that. */
export async function trustChange(
  runtime: Runtime,
  keys: { trusted: boolean }[],
): Promise<Pick<Change, "writes" | "invalidates">> {
  const isFirst = keys.some(({ trusted }) => trusted) && !(await new CachedFacts(runtime).snapshot()).rules.trust;
  return isFirst
    ? { writes: [runtime.db.update(state).set({ hasTrustedKeys: true })], invalidates: "rules" }
    : { writes: [] };
}

/** Warns of a key whose own limit one server could never reach. `planId` is its organization's. */
export function withWarnings(
  { rateLimiting, limits: { general } }: Settings,
  key: KeyRecord,
  planId?: string | null,
): KeyRecord {
  const { rateLimit, trusted } = key;
  if (!rateLimiting || !rateLimit || trusted || planId) return key;
  if (rateLimit.limit <= general.limit * Math.ceil(rateLimit.windowSeconds / general.windowSeconds)) return key;
  const warning = `This key allows ${rateLimit.limit} requests in ${rateLimit.windowSeconds} s, but each address gets only ${general.limit} in ${general.windowSeconds} s. Make the key trusted, or put its organization on a plan.`;
  return { ...key, warnings: [warning] };
}

export async function getKeyWithWarnings(runtime: Runtime, caller: Caller, id: string): Promise<KeyRecord> {
  const key = await getKey(runtime, caller, id);
  const warned = withWarnings(runtime.settings, key);
  if (!warned.warnings || key.organizationId === null) return warned;
  const [organization] = await query(
    runtime,
    runtime.db.select().from(organizations).where(eq(organizations.id, key.organizationId)),
  );
  return organization?.planId ? key : warned;
}
