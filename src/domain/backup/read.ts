import { eq, getTableName, or, sql } from "drizzle-orm";
import { z } from "zod";
import { BACKUP_PAGE_BYTES } from "../../base/backup.ts";
import type { Caller } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import { commit } from "../../storage/db/commit.ts";
import { providerConfigs, state } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { type BackupManifest, columnNames, proveSalt } from "./manifest.ts";
import { BACKED_UP, carriedColumns, tableNamed } from "./tables.ts";

export const pageRequest = z.object({
  after: z.coerce.number().int().min(0).default(0),
  bytes: z.coerce.number().int().min(1).max(BACKUP_PAGE_BYTES).default(BACKUP_PAGE_BYTES),
});

export const backupPage = z
  .object({
    columns: columnNames,
    rows: z.string().describe("A JSON array that has an array of values for each row"),
    next: z.int().nullable().describe("The `after` of the next page"),
  })
  .meta({ id: "BackupPage" });

/** The number of rows in each backed-up table. */
export async function countRows(runtime: Runtime): Promise<Map<string, number>> {
  const counts = BACKED_UP.map((table) => [getTableName(table), sql`(select count(*) from ${table})`]);
  const [row = {}] = await query(runtime, runtime.db.select(Object.fromEntries(counts)).from(state));
  return new Map(Object.entries(row as Record<string, number>));
}

async function secretSamples(runtime: Runtime): Promise<BackupManifest["secretSamples"]> {
  const isFirst = (direction: "asc" | "desc") =>
    eq(
      sql`rowid`,
      sql`(select rowid from ${providerConfigs} where is_secret order by updated_at ${sql.raw(direction)})`,
    );
  const rows = await query(
    runtime,
    runtime.db
      .select()
      .from(providerConfigs)
      .where(or(isFirst("asc"), isFirst("desc"))),
  );
  return rows.map(({ provider, name, value }) => ({ reference: `${provider}/${name}`, sealed: value }));
}

export async function startBackup(runtime: Runtime, caller: Caller): Promise<BackupManifest> {
  const createdAt = toIso(Date.now());
  const [counts, samples] = await Promise.all([countRows(runtime), secretSamples(runtime)]);
  await commit(runtime, caller, {
    writes: [],
    audit: { action: "backup.create", target: null, details: { keys: counts.get("api_keys") } },
  });
  const tables = BACKED_UP.map((table) => ({
    name: getTableName(table),
    columns: carriedColumns(table).map(({ name }) => name),
    rows: counts.get(getTableName(table)) ?? 0,
  }));
  return { createdAt, saltProof: await proveSalt(runtime), secretSamples: samples, tables };
}

/**
 * Rows in the order they were stored, since the oldest copy of a secret decides. D1 writes the JSON, so that a page
 * costs the Worker little CPU, and steps a row at a time, so that it stops reading once the page is full.
 */
export async function readPage(
  runtime: Runtime,
  name: string,
  { after, bytes }: z.output<typeof pageRequest>,
): Promise<z.output<typeof backupPage>> {
  const table = tableNamed(name);
  const columns = carriedColumns(table).map((column) => column.name);
  const cells = sql.raw(`json_array(${columns.map((column) => `item."${column}"`).join(", ")})`);
  const page = sql`(with recursive walk(position, cells, size) as (
      select ${after}, null, 0
      union all select item.rowid, ${cells}, walk.size + length(cast(${cells} as blob))
      from walk join ${table} as item on item.rowid = (select min(rowid) from ${table} where rowid > walk.position)
      where walk.size < ${bytes}
    ) select * from walk where cells is not null order by position)`;
  const fields = {
    rows: sql<string | null>`group_concat(cells)`,
    next: sql<number | null>`case when max(size) >= ${bytes} then max(position) end`,
  };
  const [found] = await query(runtime, runtime.db.select(fields).from(page));
  return { columns, rows: `[${found?.rows ?? ""}]`, next: found?.next ?? null };
}
