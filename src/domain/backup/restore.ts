// A page goes to D1 as the text that it came in, and is checked and merged there: the Worker never parses its rows.

import { and, getTableColumns, getTableName, type SQL, sql } from "drizzle-orm";
import type { SQLiteColumn, SQLiteTable } from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { fail, invalidField, refusal } from "../../base/errors.ts";
import { quoted } from "../../base/fields.ts";
import type { Caller } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import type { Check } from "../../storage/db/checks.ts";
import type { Database, Statement } from "../../storage/db/client.ts";
import { commit } from "../../storage/db/commit.ts";
import { writesPerRow } from "../../storage/db/write-budget.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { unsealWithEither } from "../secrets/cipher.ts";
import { type BackupManifest, columnNames, requireBackupSalt, saltProof } from "./manifest.ts";
import { MERGE_RULES, type MergeRule } from "./merge-rules.ts";
import { countRows } from "./read.ts";
import { carriedColumns, identityOf, tableNamed } from "./tables.ts";

export const restorePlan = z
  .object({
    order: z.array(z.string()).describe("The tables, in the order to send them"),
    isEmpty: z.boolean().describe("This deployment holds nothing of its own yet"),
    secretsReadable: z.boolean(),
    rowsToWrite: z.int().describe("At most, as D1 counts them"),
    dailyWriteBudget: z.int().nullable(),
  })
  .meta({ id: "RestorePlan" });

export const restoredPage = z.strictObject({ saltProof, columns: columnNames, rows: z.string() });

/** What the migrations put in a new database. Bootstrap keys leave rows in key_secrets. */
const SEEDED_ROWS: Record<string, number> = { roles: 2, profiles: 1, key_secrets: Infinity };
/** The target's own bookkeeping about a row, which is no reason to write it again. */
const TARGETS_OWN = ["revision", "last_used_at"];

/** An older backup may lack columns that have a default. A newer one's could restrict a key, so none is dropped. */
function requireKnownColumns(table: SQLiteTable, given: string[]): void {
  const columns = carriedColumns(table);
  const unknown = given.find((name) => !columns.some((column) => column.name === name));
  const missing = columns.find(({ name, notNull, hasDefault }) => notNull && !hasDefault && !given.includes(name));
  const tableName = getTableName(table);
  if (unknown !== undefined) {
    fail("invalid_request", `${tableName} has no column ${quoted(unknown)} here. Upgrade this deployment first.`);
  }
  if (missing) fail("invalid_request", `The backup of ${tableName} lacks the column ${missing.name}.`);
}

/** Says whether this deployment can take the backup, and what that would involve. Changes nothing. */
export async function planRestore(runtime: Runtime, manifest: BackupManifest): Promise<z.output<typeof restorePlan>> {
  const { dailyWriteBudget = null } = runtime.settings;
  await requireBackupSalt(runtime, manifest.saltProof);
  for (const { name, columns } of manifest.tables) requireKnownColumns(tableNamed(name), columns);
  const opened = await Promise.all(
    manifest.secretSamples.map(({ reference, sealed }) => unsealWithEither(runtime.settings, reference, sealed)),
  );
  return {
    order: MERGE_RULES.map(({ table }) => getTableName(table)),
    isEmpty: [...(await countRows(runtime))].every(([name, rows]) => rows <= (SEEDED_ROWS[name] ?? 0)),
    secretsReadable: !opened.includes(undefined),
    rowsToWrite: manifest.tables.reduce((sum, { name, rows }) => sum + rows * writesPerRow(tableNamed(name)), 0),
    dailyWriteBudget,
  };
}

const cellOf = (row: string, { name }: SQLiteColumn): SQL => sql.raw(`${row}."${name}"`);
const cellsOf = (row: string, columns: SQLiteColumn[]): SQL =>
  sql.join(
    columns.map((column) => cellOf(row, column)),
    sql`, `,
  );
const storedColumns = (table: SQLiteTable): SQLiteColumn[] =>
  Object.values(getTableColumns(table)).filter(({ generated }) => !generated);

/** The page's rows as `incoming`, with a value for every stored column. */
function incomingRows(table: SQLiteTable, given: string[], rows: string): SQL {
  const cells = storedColumns(table).map((column) => {
    const index = given.indexOf(column.name);
    const fallback = column.default === undefined ? null : column.mapToDriverValue(column.default);
    const literal = typeof fallback === "number" ? sql.raw(String(fallback)) : sql`${fallback}`;
    return sql`${index >= 0 ? sql.raw(`value ->> ${index}`) : literal} as ${sql.identifier(column.name)}`;
  });
  return sql`(select key as position, ${sql.join(cells, sql`, `)} from json_each(${rows})) as incoming`;
}

function fitsColumn(column: SQLiteColumn): SQL {
  const cell = cellOf("incoming", column);
  const fits = and(
    sql`typeof(${cell}) = ${column.getSQLType()}`,
    column.dataType === "json" ? sql`json_valid(${cell})` : undefined,
    column.enumValues && sql`${cell} in ${listed(column.enumValues)}`,
  );
  return column.notNull ? sql`${fits}` : sql`(${cell} is null or ${fits})`;
}

function pageChecks({ table, valid, mostRows }: MergeRule, width: number, rows: string, page: SQL): Check[] {
  const name = getTableName(table);
  const misshapen = sql`select 1 from json_each(${rows}) where iif(type = 'array', json_array_length(value), -1) != ${width}`;
  const sound = and(...carriedColumns(table).map(fitsColumn), valid);
  const checks: Check[] = [
    {
      holds: sql`case when json_valid(${rows}) then json_type(${rows}) = 'array' and not exists (${misshapen}) end`,
      otherwise: invalidField("rows", "must be a JSON array of arrays, each with one value for each column"),
    },
    {
      holds: sql`not exists (select 1 from ${page} where ${sound} is not true)`,
      otherwise: invalidField("rows", `has a value that ${name} cannot hold`),
    },
  ];
  if (mostRows === undefined) return checks;
  const identity = identityOf(table);
  const merged = sql`select ${cellsOf(name, identity)} from ${table} union select ${cellsOf("incoming", identity)} from ${page}`;
  const otherwise = refusal("conflict", `With the backup's, ${name} would have more than ${mostRows} rows.`);
  return [...checks, { holds: sql`(select count(*) from (${merged})) <= ${mostRows}`, otherwise }];
}

/** Writes only the rows that differ, so that a repeated restore costs little of D1's daily allowance. */
function merge(db: Database, { table, takes, changes, changesIf }: MergeRule, page: SQL): Statement {
  const insert = db
    .insert(table)
    .select(
      sql`select ${cellsOf("incoming", storedColumns(table))} from ${page} where ${takes ?? sql`true`} order by position`,
    );
  const target = identityOf(table);
  const changing = carriedColumns(table).filter(
    (column) => changes?.includes(column.name) ?? !(target.includes(column) || TARGETS_OWN.includes(column.name)),
  );
  if (changing.length === 0) return insert.onConflictDoNothing();
  const set = Object.entries(getTableColumns(table)).flatMap(([property, column]) => {
    if (column.name === "revision") return [[property, sql`revision + 1`]];
    return changing.includes(column) ? [[property, cellOf("excluded", column)]] : [];
  });
  const differs = sql`(${cellsOf(getTableName(table), changing)}) is not (${cellsOf("excluded", changing)})`;
  return insert.onConflictDoUpdate({ target, set: Object.fromEntries(set), setWhere: and(differs, changesIf) });
}

/** Repeatable, and each page is one transaction. */
export async function restorePage(
  runtime: Runtime,
  caller: Caller,
  name: string,
  { saltProof, columns, rows }: z.output<typeof restoredPage>,
): Promise<void> {
  const { db } = runtime;
  const table = tableNamed(name);
  await requireBackupSalt(runtime, saltProof);
  requireKnownColumns(table, columns);
  const rule = MERGE_RULES.find((candidate) => candidate.table === table) as MergeRule;
  const page = incomingRows(table, columns, rows);
  await commit(runtime, caller, {
    checks: pageChecks(rule, columns.length, rows, page),
    writes: [...(rule.prepare ? [rule.prepare(db, page)] : []), merge(db, rule, page)],
    audit: { action: "backup.restore", target: name, details: sql`json_object('rows', json_array_length(${rows}))` },
    invalidates: rule.invalidates,
    bulk: true,
  });
}
