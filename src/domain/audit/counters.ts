import { sql } from "drizzle-orm";
import { floorTo, HOUR, MINUTE, SECOND, sleep, toIso } from "../../base/time.ts";
import { asRows } from "../../storage/db/bulk.ts";
import type { Database, Statement } from "../../storage/db/client.ts";
import { apiKeys, keyUsage, securityCounts } from "../../storage/db/schema.ts";
import { publishEvents } from "../../storage/events.ts";
import { inBackground, logFailure, perIsolate, query, type Runtime } from "../../storage/runtime.ts";

type Incident = typeof securityCounts.$inferSelect;
type Use = typeof keyUsage.$inferSelect & { lastAllowedAt: number };

interface Counts {
  uses: Map<string, Use>;
  incidents: Map<string, Incident>;
}

interface CounterBuffer {
  counts: Counts;
  /** When the flush that is waiting will run, or when the last one did. */
  flushAt: number;
  waiting: boolean;
}

const FIRST_FLUSH_MS = SECOND;
const FLUSH_INTERVAL_MS = 5 * SECOND;
/** A waiting flush dies with its request; after this long another request takes over. */
const FLUSH_OVERDUE_MS = 5 * SECOND;
/** `lastUsedAt` has an index, so each update writes two rows. */
const LAST_USED_GRAIN_MS = MINUTE;
/** Limits on memory between flushes, and on the rows that one flush writes for refusals. */
const MOST_COUNTERS = 10_000;
const NAMED_INCIDENTS_PER_FLUSH = 20;
export const OTHER = "other";

const emptyCounts = (): Counts => ({ uses: new Map(), incidents: new Map() });
const bufferOf = perIsolate<CounterBuffer>(() => ({ counts: emptyCounts(), flushAt: 0, waiting: false }));

function countsToFlush(runtime: Runtime, now: number): Counts {
  const buffer = bufferOf(runtime);
  if (!buffer.waiting || now > buffer.flushAt + FLUSH_OVERDUE_MS) {
    buffer.waiting = true;
    buffer.flushAt = Math.max(now + FIRST_FLUSH_MS, buffer.flushAt + FLUSH_INTERVAL_MS);
    const flush = sleep(buffer.flushAt - now).then(() => {
      buffer.waiting = false;
      return flushCounters(runtime);
    });
    inBackground(runtime, flush);
  }
  return buffer.counts;
}

export function countUse(runtime: Runtime, keyId: string, allowed: boolean): void {
  const now = Date.now();
  const { uses } = countsToFlush(runtime, now);
  let use = uses.get(keyId);
  if (!use) {
    if (uses.size >= MOST_COUNTERS) return;
    use = { keyId, hour: floorTo(now, HOUR), allowed: 0, refused: 0, lastAllowedAt: 0 };
    uses.set(keyId, use);
  }
  if (allowed) {
    use.allowed++;
    use.lastAllowedAt = now;
  } else {
    use.refused++;
  }
}

function add(incidents: Map<string, Incident>, incident: Incident): void {
  const name = `${incident.kind} ${incident.ip} ${incident.source}`;
  const counted = incidents.get(name);
  if (counted) counted.count += incident.count;
  else incidents.set(name, incident);
}

export function countIncident(runtime: Runtime, kind: Incident["kind"], source: string, ip: string): void {
  const now = Date.now();
  const { incidents } = countsToFlush(runtime, now);
  const named = incidents.size < MOST_COUNTERS ? { source, ip } : { source: OTHER, ip: OTHER };
  add(incidents, { hour: floorTo(now, HOUR), kind, ...named, count: 1 });
}

/** Keeps a row for each of the busiest addresses. The rest are merged by source, and past that into one row. */
function condense(all: Incident[]): Incident[] {
  const kept = new Map<string, Incident>();
  for (const incident of all.sort((a, b) => b.count - a.count)) {
    const ip = kept.size < NAMED_INCIDENTS_PER_FLUSH ? incident.ip : OTHER;
    const source = kept.size < 2 * NAMED_INCIDENTS_PER_FLUSH ? incident.source : OTHER;
    add(kept, { ...incident, ip, source });
  }
  return [...kept.values()];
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

/** Writes what this isolate has gathered. Counts that fail to save are dropped: a retry could add them twice. */
export async function flushCounters(runtime: Runtime): Promise<void> {
  const { db } = runtime;
  const buffer = bufferOf(runtime);
  const uses = [...buffer.counts.uses.values()];
  const incidents = condense([...buffer.counts.incidents.values()]);
  buffer.counts = emptyCounts();
  const [first, ...rest] = [
    ...(uses.length > 0 ? writeUses(db, uses) : []),
    ...(incidents.length > 0 ? [writeIncidents(db, incidents)] : []),
  ];
  if (!first) return;
  const at = toIso(Date.now());
  const events = incidents.map(({ kind, source, ip, count }) => ({ type: kind, at, source, ip, count }));
  if (events.length > 0) inBackground(runtime, publishEvents(runtime, events));
  await query(runtime, db.batch([first, ...rest])).catch((error: unknown) => logFailure(runtime, error));
}
