// Runs in the Worker and on Node 20.
import type { Role } from "../base/access.ts";
import { readCsv } from "./csv.ts";
import { decodeText } from "./decode.ts";
import { looksLikeJson, readJson } from "./json.ts";
import { type Layout, recognise } from "./layouts.ts";
import { KeyFileError, refuseFile } from "./problems.ts";
import { columnProblems, predatesRoles, repeatProblems, warningsFor } from "./review.ts";
import { type Column, columnsOf, readRow } from "./rows.ts";
import type { RowLimit } from "./table.ts";
import type { DateOrder } from "./times.ts";
import type { Values } from "./values.ts";

export { decodeText } from "./decode.ts";
export { parseJsonText } from "./json.ts";
export { describeProblem, KeyFileError, type KeyFileProblem } from "./problems.ts";
export type { DateOrder };

/** One entry of the import route's `keys`. */
export type ImportRecord = Omit<Values, "isAdmin" | "isRevoked"> & Required<Pick<Values, "hash" | "scheme">>;

export interface KeyFileOptions {
  /** For a file with no byte-order mark. Default: UTF-8, else windows-1252. */
  encoding?: string;
  /** How to read 01/02/2024. Default: as the rest of its column shows. */
  dateOrder?: DateOrder;
  /** Stops at a longer file, before its rows are read, with this advice. */
  rowLimit?: RowLimit;
}

export interface KeyFile {
  /** `role`, `scoped`, `salted` or `keyward`. */
  layout: string;
  records: ImportRecord[];
  /** Each record's row in the file. */
  rows: number[];
  /** The file's column for each field of a record, to place an error that the route reports. */
  columns: Record<string, string>;
  warnings: string[];
}

function guessWarning(guess: string): string {
  return `The file is not valid UTF-8 and was read as ${guess}. Keys do not depend on this. If names look wrong, choose the encoding (in the CLI, --encoding).`;
}

function toRecord({ isAdmin, isRevoked, ...values }: Values, layout: Layout, columns: Column[]): ImportRecord {
  const implied: { role?: Role; revokedAt?: string } = {};
  if (predatesRoles(layout, columns)) implied.role = "Administrator";
  if (layout.name === "salted") implied.role = isAdmin ? "Administrator" : "Curator";
  if (isRevoked) implied.revokedAt = new Date().toISOString();
  return { scheme: layout.scheme, ...implied, ...values } as ImportRecord;
}

/** Reads a CSV or JSON export of key hashes, or throws a KeyFileError that lists every fault. */
export function readKeyFile(bytes: Uint8Array, { encoding, dateOrder, rowLimit }: KeyFileOptions = {}): KeyFile {
  const { text, guess } = decodeText(bytes, encoding);
  if (text.trim() === "") refuseFile("The file is empty.");
  const table = looksLikeJson(text) ? readJson(text, rowLimit) : readCsv(text, rowLimit);
  const layout = recognise(table.columns);
  if (table.rows.length === 0) refuseFile("The file has a header and no keys.");

  const columns = columnsOf(table, layout, dateOrder);
  const names = Object.fromEntries(columns.flatMap(({ field, name }) => (field ? [[field, name]] : [])));
  const entries = table.rows.map((row) => ({ row: row.number, ...readRow(row, columns, layout) }));
  const sound = entries.filter(({ problems }) => problems.length === 0);
  const problems = [
    ...columnProblems(layout, columns),
    ...entries.flatMap((entry) => entry.problems),
    ...repeatProblems(sound, names.hash),
  ];
  if (problems.length > 0) throw new KeyFileError(problems);

  return {
    layout: layout.name,
    records: entries.map(({ values }) => toRecord(values, layout, columns)),
    rows: entries.map(({ row }) => row),
    columns: names,
    warnings: [...(guess ? [guessWarning(guess)] : []), ...warningsFor(layout, columns, entries)],
  };
}
