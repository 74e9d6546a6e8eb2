import { type SQL, sql } from "drizzle-orm";
import { MINUTE, toIso } from "../../base/time.ts";
import { asRows } from "../../storage/db/bulk.ts";
import type { Database, Statement } from "../../storage/db/client.ts";
import { apiKeys, keyUsage, securityCounts } from "../../storage/db/schema.ts";
import { writesPerRow, writeWithinBudget } from "../../storage/db/write-budget.ts";
import { publishEvents } from "../../storage/events.ts";
import { inBackground, logFailure, type Runtime } from "../../storage/runtime.ts";
import { saveEntries } from "../requests/save-entries.ts";
import { requestWrites } from "../requests/save-traffic.ts";
import type { Counts, Incident, Use } from "./counts.ts";

/** `lastUsedAt` has an index, so it is updated only this often. */
const LAST_USED_GRAIN_MS = MINUTE;
const ROWS_PER_LAST_USE = 2;

/** What `writeUses` will write. Adding to an hour's row leaves its indexes alone. */
function rowsForUses(uses: Use[]): SQL {
  const given = JSON.stringify(uses.map(({ keyId, hour, lastAllowedAt }) => [keyId, hour, lastAllowedAt]));
  const hasRow = sql`exists (select 1 from key_usage where key_id = used.value ->> 0 and hour = used.value ->> 1)`;
  const isLater = sql`exists (select 1 from api_keys where id = used.value ->> 0
    and used.value ->> 2 > coalesce(last_used_at, 0) + ${LAST_USED_GRAIN_MS})`;
  return sql`(select total(iif(${hasRow}, 1, ${writesPerRow(keyUsage)}) + ${isLater} * ${ROWS_PER_LAST_USE})
    from json_each(${given}) as used)`;
}

function writeUses(db: Database, uses: Use[]): Statement[] {
  const lastUses = JSON.stringify(uses.map(({ keyId, lastAllowedAt }) => [keyId, lastAllowedAt]));
  return [
    db
      .insert(keyUsage)
      .select(asRows(keyUsage, uses))
      .onConflictDoUpdate({
        target: [keyUsage.keyId, keyUsage.hour],
        set: { allowed: sql`allowed + excluded.allowed`, refused: sql`refused + excluded.refused` },
      }),
    db
      .update(apiKeys)
      .set({ lastUsedAt: sql`used.at` })
      .from(sql`(select value ->> 0 as key_id, value ->> 1 as at from json_each(${lastUses})) as used`)
      .where(sql`${apiKeys.id} = used.key_id and used.at > coalesce(last_used_at, 0) + ${LAST_USED_GRAIN_MS}`),
  ];
}

function writeIncidents(db: Database, incidents: Incident[]): Statement {
  const { hour, kind, source, ip } = securityCounts;
  return db
    .insert(securityCounts)
    .select(asRows(securityCounts, incidents))
    .onConflictDoUpdate({ target: [hour, kind, source, ip], set: { count: sql`count + excluded.count` } });
}

/** Writes counts to D1 and the live feed. Counts that fail to save are dropped: a retry could add them twice. */
export async function saveCounts(runtime: Runtime, { uses, incidents, requests }: Counts): Promise<void> {
  const { db } = runtime;
  const ofRequests = requests ? requestWrites(db, requests, await saveEntries(runtime, requests.entries)) : [];
  const writes = [
    ...(uses.length > 0 ? writeUses(db, uses) : []),
    ...(incidents.length > 0 ? [writeIncidents(db, incidents)] : []),
    ...ofRequests.map(({ statement }) => statement),
  ];
  if (writes.length === 0) return;
  const at = toIso(Date.now());
  const events = incidents.map(({ kind, source, ip, count }) => ({ type: kind, at, source, ip, count }));
  if (events.length > 0) inBackground(runtime, publishEvents(runtime, events));
  const ownRows = sql`${rowsForUses(uses)} + ${incidents.length * writesPerRow(securityCounts)}`;
  const rows = sql.join([ownRows, ...ofRequests.map((write) => write.rows)], sql` + `);
  await writeWithinBudget(runtime, rows, writes).catch((error: unknown) => logFailure(runtime, error));
}
