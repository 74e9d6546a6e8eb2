// On the free plan D1 refuses every write past a daily number of rows, a revoke's too. Writes that can wait stop well before that.
import { type SQL, sql } from "drizzle-orm";
import { getTableConfig, type SQLiteTable } from "drizzle-orm/sqlite-core";
import { type Refusal, refusal } from "../../base/errors.ts";
import { log } from "../../base/log.ts";
import { DAY, floorTo, secondsUntil } from "../../base/time.ts";
import { perIsolate, query, type Runtime } from "../runtime.ts";
import { type Check, checkStatement, failedCheck } from "./checks.ts";
import type { Statement } from "./client.ts";
import { state } from "./schema.ts";
import { DATABASE_NOW } from "./setup.ts";

/** The rows that a write costs, its indexes included. SQL is evaluated before the write. */
type Rows = number | SQL;

const TODAY = sql`(${DATABASE_NOW} / ${sql.raw(String(DAY))} * ${sql.raw(String(DAY))})`;
const USED_TODAY = sql`iif(budget_day = ${TODAY}, budget_used, 0)`;
/** Recording the use is a write too. */
const OWN_ROWS = 1;

/** D1 counts a row once, and once more for each index. */
export function writesPerRow(table: SQLiteTable): number {
  const { columns, indexes, primaryKeys } = getTableConfig(table);
  const indexed = columns.filter(({ isUnique, primary, dataType }) => isUnique || (primary && dataType === "string"));
  return 1 + indexes.length + primaryKeys.length + indexed.length;
}

function overBudget(budget: number, rows: Rows): Refusal {
  if (typeof rows === "number" && rows + OWN_ROWS > budget) {
    const detail = `This call would write ${rows} rows, and DAILY_WRITE_BUDGET allows ${budget} a day. Send less at once, or raise it.`;
    return refusal("quota_exceeded", detail);
  }
  const now = Date.now();
  const detail = `Too little is left of today's DAILY_WRITE_BUDGET of ${budget} rows. It starts again at 00:00 UTC.`;
  return refusal("quota_exceeded", detail, secondsUntil(floorTo(now, DAY) + DAY, now));
}

/** What to add to a transaction, ahead of its own writes, so that it happens only if today's budget has room. */
export function spendBudget({ db, settings }: Runtime, rows: Rows): { checks: Check[]; writes: Statement[] } {
  const budget = settings.dailyWriteBudget;
  if (budget === undefined) return { checks: [], writes: [] };
  const used = sql`${USED_TODAY} + ${rows} + ${OWN_ROWS}`;
  return {
    checks: [{ holds: sql`${used} <= ${budget}`, otherwise: overBudget(budget, rows) }],
    writes: [db.update(state).set({ budgetDay: TODAY, budgetUsed: used })],
  };
}

const warnedOn = perIsolate(() => ({ day: 0 }));

/** Runs `statements` in one transaction and gives their results, or runs nothing if today's budget has no room. */
export async function writeWithinBudget(
  runtime: Runtime,
  rows: Rows,
  statements: Statement[],
): Promise<unknown[] | undefined> {
  const { db, settings } = runtime;
  const { checks, writes } = spendBudget(runtime, rows);
  const spending = [...checks.map((check, index) => checkStatement(db, check, index)), ...writes];
  try {
    const results = await query(runtime, db.batch([...spending, ...statements] as [Statement]));
    return results.slice(spending.length);
  } catch (error) {
    if (!failedCheck(error, checks)) throw error;
    const [warned, day] = [warnedOn(runtime), floorTo(Date.now(), DAY)];
    if (warned.day !== day) log(settings, "warn", "write_budget_spent", { budget: settings.dailyWriteBudget });
    warned.day = day;
    return undefined;
  }
}
