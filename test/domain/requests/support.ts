import { bindings } from "../../support/worker/runtime.ts";

/** D1 reports no rows for a query that is read with `raw`, as drizzle does outside a batch. So those are run again. */
export async function rowsReadBy({ storage }) {
  const unmeasured = storage.calls
    .filter(({ operation }) => operation === "raw")
    .flatMap(({ statements }) => statements);
  const results = await Promise.all(
    unmeasured.map(({ sql, values }) =>
      bindings.KEYWARD_DB.prepare(sql)
        .bind(...values)
        .all(),
    ),
  );
  return results.reduce((sum, { meta }) => sum + meta.rows_read, storage.rowsRead);
}
