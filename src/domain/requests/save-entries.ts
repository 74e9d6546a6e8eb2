// Writes the log. Each isolate or replica knows only its own entries, so the room that is left is read from D1 first.
import { count, getTableColumns, type SQL, sql } from "drizzle-orm";
import { DAY, floorTo, MINUTE } from "../../base/time.ts";
import { asRows } from "../../storage/db/bulk.ts";
import { CHANGED_MEANWHILE, checkStatement, failedCheck } from "../../storage/db/checks.ts";
import type { Database, Statement } from "../../storage/db/client.ts";
import { requestLog, state } from "../../storage/db/schema.ts";
import { writesPerRow, writeWithinBudget } from "../../storage/db/write-budget.ts";
import { logFailure, query, type Runtime } from "../../storage/runtime.ts";
import { Allowance, SCARCE } from "./allowance.ts";
import { type Entry, positionAt } from "./entry.ts";

/** Well within the 2 MB that D1 allows a value, even with every field at its longest. */
const ENTRIES_PER_STATEMENT = 400;
/** A write goes ahead while others have added at most this many entries since it read. Otherwise it reads again. */
const MOST_UNSEEN = 50;
const ATTEMPTS = 3;
/** Past this share of the daily write budget, the log keeps only a few failures of known keys. */
const SCARCE_FROM = 0.25;

function inMinutesOf(entries: Entry[]): SQL {
  const starts = [...new Set(entries.map(({ at }) => positionAt(floorTo(at, MINUTE))))];
  return sql`json_each(${JSON.stringify(starts)}) as minute cross join request_log
    on position >= minute.value and position < minute.value + ${positionAt(MINUTE)}`;
}

async function readRoom(runtime: Runtime, entries: Entry[]): Promise<{ allowance: Allowance; saved: number }> {
  const { db, settings } = runtime;
  const column = <Value>(name: string) => sql<Value>`request_log.${sql.raw(name)}`.as(name);
  const sender = {
    at: column<number>("at"),
    code: column<Entry["code"]>("code"),
    keyId: column<string | null>("key_id"),
    organizationId: column<string | null>("organization_id"),
    ip: column<string | null>("ip"),
  };
  const [saved = [], [budget] = []] = await query(
    runtime,
    db.batch([
      db.select(sender).from(inMinutesOf(entries)),
      db.select({ day: state.budgetDay, used: state.budgetUsed }).from(state),
    ]),
  );
  const usedToday = budget?.day === floorTo(Date.now(), DAY) ? budget.used : 0;
  const isScarce = usedToday >= (settings.dailyWriteBudget ?? Infinity) * SCARCE_FROM;
  const allowance = new Allowance(isScarce ? SCARCE : undefined);
  for (const entry of saved) allowance.take(entry);
  return { allowance, saved: saved.length };
}

/** Each entry follows those that D1 already has for its millisecond. */
function insertEntries(db: Database, entries: Entry[]): Statement {
  const rows = [...Map.groupBy(entries, ({ at }) => at).values()].flatMap((sameTime) =>
    sameTime.map((entry, serial) => ({ ...entry, position: serial })),
  );
  const [, ...columns] = Object.values(getTableColumns(requestLog));
  const names = sql.raw(columns.map(({ name }) => name).join(", "));
  const first = sql`given.at * ${positionAt(1)}`;
  const free = sql`coalesce((select max(position) + 1 from request_log
    where position >= ${first} and position < ${first} + ${positionAt(1)}), ${first})`;
  return db
    .insert(requestLog)
    .select(sql`with given(serial, ${names}) as (${asRows(requestLog, rows)})
      select ${free} + serial, ${names} from given where true`)
    .onConflictDoNothing();
}

/** An index has no row for a null. */
function rowsFor({ keyId, organizationId, ip }: Entry): number {
  return writesPerRow(requestLog) - [keyId, organizationId, ip].filter((value) => value === null).length;
}

async function saveWhatFits(runtime: Runtime, entries: Entry[], attempt = 1): Promise<Entry[]> {
  const { db } = runtime;
  const { allowance, saved } = await readRoom(runtime, entries);
  const fitting = entries.filter((entry) => allowance.take(entry));
  if (fitting.length === 0) return [];
  const stillFits = {
    holds: sql`(select ${count()} from ${inMinutesOf(entries)}) <= ${saved + MOST_UNSEEN}`,
    otherwise: CHANGED_MEANWHILE,
  };
  // The budget's own check is the first of the batch, and has the number 0.
  const statements = [checkStatement(db, stillFits, 1)];
  for (let start = 0; start < fitting.length; start += ENTRIES_PER_STATEMENT)
    statements.push(insertEntries(db, fitting.slice(start, start + ENTRIES_PER_STATEMENT)));
  const rows = fitting.reduce((sum, entry) => sum + rowsFor(entry), 0);
  try {
    return (await writeWithinBudget(runtime, rows, statements)) ? fitting : [];
  } catch (error) {
    if (!failedCheck(error, [stillFits, stillFits])) throw error;
    return attempt < ATTEMPTS ? saveWhatFits(runtime, entries, attempt + 1) : [];
  }
}

/** Gives the entries that were left out. Never throws. */
export async function saveEntries(runtime: Runtime, entries: Entry[]): Promise<Entry[]> {
  if (entries.length === 0 || runtime.settings.dailyWriteBudget === 0) return entries;
  const saved = new Set((await saveWhatFits(runtime, entries).catch((error) => logFailure(runtime, error))) ?? []);
  return entries.filter((entry) => !saved.has(entry));
}
