import { getTableColumns, type InferInsertModel, type SQL, sql } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";

// D1 binds at most 100 values to a statement, so lists travel as one JSON value.

/** A subquery over `values`, for `IN`. */
export function listed(values: readonly string[]): SQL {
  return sql`(select value from json_each(${JSON.stringify(values)}))`;
}

/** `rows` as a query for `insert(table).select(...)`. */
export function asRows<Table extends SQLiteTable>(table: Table, rows: readonly InferInsertModel<Table>[]): SQL {
  const columns = Object.entries(getTableColumns(table)).filter(([, column]) => !column.generated);
  const tuples = rows.map((row) =>
    columns.map(([property, column]) => {
      const value = Reflect.get(row, property) ?? column.default ?? null;
      return value === null ? null : column.mapToDriverValue(value);
    }),
  );
  const cells = columns.map((_, index) => `value ->> ${index}`).join(", ");
  // SQLite needs a WHERE here to tell a following ON CONFLICT from a join's ON.
  return sql`select ${sql.raw(cells)} from json_each(${JSON.stringify(tuples)}) where true`;
}

/** The `set` of an upsert that replaces these columns with the new row's. */
export function replacing<Table extends SQLiteTable>(
  table: Table,
  ...properties: (keyof Table["_"]["columns"] & string)[]
): Record<string, SQL> {
  const columns = getTableColumns(table);
  return Object.fromEntries(properties.map((property) => [property, sql.raw(`excluded.${columns[property]?.name}`)]));
}
