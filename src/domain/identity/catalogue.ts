import { sql } from "drizzle-orm";
import { BUILT_IN_SCOPES } from "../../base/access.ts";
import { invalidField, RefusalError } from "../../base/errors.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { currentSnapshot } from "../../storage/cache/snapshot.ts";
import { listed } from "../../storage/db/bulk.ts";
import type { Check } from "../../storage/db/checks.ts";
import type { Statement } from "../../storage/db/client.ts";
import { scopes } from "../../storage/db/schema.ts";
import type { Runtime } from "../../storage/runtime.ts";

const FULL = invalidField("scopes", `there can be at most ${INPUT_LIMITS.catalogue} different scopes`);

/** Keyward's scopes and the operator's, sorted. Names are only ever added. */
export async function readCatalogue(runtime: Runtime): Promise<string[]> {
  return (await currentSnapshot(runtime)).rules.catalogue;
}

/** The part of a change that adds any new names to the catalogue. */
export async function catalogueChange(
  runtime: Runtime,
  names: readonly string[],
): Promise<{ checks: Check[]; writes: Statement[]; invalidates?: "rules"; addedCount: number }> {
  const known = new Set(await readCatalogue(runtime));
  const added = [...new Set(names)].filter((name) => !known.has(name));
  if (added.length === 0) return { checks: [], writes: [], addedCount: 0 };
  if (known.size + added.length > INPUT_LIMITS.catalogue) throw new RefusalError(FULL);
  // Asked again in the transaction, since calls that race could pass the limit together.
  const room = INPUT_LIMITS.catalogue - BUILT_IN_SCOPES.length - added.length;
  const hasRoom = sql`(select count(*) from ${scopes} where name not in ${listed(added)}) <= ${room}`;
  const insert = runtime.db.insert(scopes).select(sql`select value from ${listed(added)} where true`);
  return {
    checks: [{ holds: hasRoom, otherwise: FULL }],
    writes: [insert.onConflictDoNothing()],
    invalidates: "rules",
    addedCount: added.length,
  };
}
