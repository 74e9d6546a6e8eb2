// D1 bills a write for a row and for each index that holds it. test/domain/keys/import.test.ts measures these.

/** The key's row with seven indexes, and its secret's with two. */
const ROWS_PER_KEY = 11;
const ROWS_PER_NEW_SCOPE = 2;
/** The audit entry with its five indexes, and the state row twice. */
const ROWS_PER_CALL = 8;

/** The D1 rows that one import call writes. */
export function importRowCount(keys: number, newScopes = 0): number {
  return keys === 0 ? 0 : keys * ROWS_PER_KEY + newScopes * ROWS_PER_NEW_SCOPE + ROWS_PER_CALL;
}

/** Past this many written rows in a day, D1 on the free plan refuses every write. */
export const FREE_PLAN_DAILY_ROWS = 100_000;

export function describeRowCount(rows: number): string {
  const [count, allowed] = [rows, FREE_PLAN_DAILY_ROWS].map((number) => number.toLocaleString("en-US"));
  const risk = rows > FREE_PLAN_DAILY_ROWS / 2 ? ` Cloudflare's free plan allows ${allowed} a day.` : "";
  return `The import writes about ${count} rows to D1.${risk}`;
}
