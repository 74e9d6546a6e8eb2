// Runs in the Worker and on Node 20.
import type { Role } from "../base/access.ts";
import { type CsvOptions, readCsv } from "./csv.ts";
import { decodeText } from "./decode.ts";
import { adviceOnForm } from "./forms.ts";
import { looksLikeJson, readJson } from "./json.ts";
import { type Layout, recognise } from "./layouts.ts";
import { KeyFileError, refuseFile } from "./problems.ts";
import { columnProblems, type Roles, repeatProblems, warningsFor } from "./review.ts";
import { predatesRoles, unreadRoleColumns } from "./roles.ts";
import { columnsOf, rowReader } from "./rows.ts";
import type { HashKey } from "./systems/kong.ts";
import type { Table } from "./table.ts";
import type { DateOrder } from "./times.ts";
import type { Values } from "./values.ts";

export { decodeText } from "./decode.ts";
export { readSheet } from "./grid.ts";
export { parseJsonText } from "./json-syntax.ts";
export { NO_LAYOUT } from "./layouts.ts";
export { describeProblem, KeyFileError, type KeyFileProblem } from "./problems.ts";
export { PLAIN_KEYS } from "./systems/kong.ts";
export type { DateOrder };

/** One entry of the import route's `keys`. */
export type ImportRecord = Omit<Values, "isAdmin" | "isRevoked"> & Required<Pick<Values, "hash" | "scheme">>;

export interface KeyFileOptions extends CsvOptions {
  /** For a file with no byte-order mark. Default: UTF-8, else windows-1252. */
  encoding?: string;
  /** How to read 01/02/2024. Default: as the rest of its column shows. */
  dateOrder?: DateOrder;
  /** Only if the importer chose one. It then also applies to an export that predates roles. */
  defaultRole?: Role;
  /** Gives a key's SHA-256 in hex. Without it, a file of keys in plain text is refused. */
  hashKey?: HashKey;
}

export interface KeyFile {
  layout: Layout["name"];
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

function toRecord({ isAdmin, isRevoked, ...values }: Values, layout: Layout, roles: Roles): ImportRecord {
  const implied: { role?: Role; revokedAt?: string } = {};
  if (roles.allAdministrators) implied.role = "Administrator";
  if (layout.name === "salted") implied.role = isAdmin ? "Administrator" : "Curator";
  if (isRevoked) implied.revokedAt = new Date().toISOString();
  return { scheme: layout.scheme, ...implied, ...values } as ImportRecord;
}

/** Throws a KeyFileError that lists every fault. */
export function readKeyTable(table: Table, { dateOrder, defaultRole }: KeyFileOptions = {}): KeyFile {
  const layout = table.layout ?? recognise(table.columns);
  if (table.rows.length === 0) refuseFile("The file has a header and no keys.");

  const columns = columnsOf(table, layout, dateOrder);
  const roles = {
    allAdministrators: predatesRoles(layout, columns) && !defaultRole,
    unreadColumns: unreadRoleColumns(columns, table.rows),
  };
  const names = Object.fromEntries(columns.flatMap(({ field, name }) => (field ? [[field, name]] : [])));
  const entries = table.rows.map(rowReader(columns, layout));
  const keys = entries.filter(({ leftOut }) => !leftOut);
  const sound = keys.filter(({ problems }) => problems.length === 0);
  const problems = [
    ...columnProblems(layout, columns, roles),
    ...entries.flatMap((entry) => entry.problems),
    ...repeatProblems(sound, names.hash),
  ];
  if (problems.length > 0) throw new KeyFileError(problems);

  return {
    layout: layout.name,
    records: keys.map(({ values }) => toRecord(values, layout, roles)),
    rows: keys.map(({ row }) => row),
    columns: names,
    warnings: warningsFor(layout, columns, roles, entries),
  };
}

function readTextTable(text: string, options: KeyFileOptions): KeyFile {
  try {
    return readKeyTable(readCsv(text, options), options);
  } catch (error) {
    if (!(error instanceof KeyFileError)) throw error;
    const message = adviceOnForm(text);
    // A fault in a row is kept, in case the form is not the cause.
    throw message ? new KeyFileError([{ message }, ...error.problems.filter(({ row }) => row)]) : error;
  }
}

/** Reads a CSV or JSON export of keys, or throws a KeyFileError that lists every fault. */
export function readKeyFile(bytes: Uint8Array, options: KeyFileOptions = {}): KeyFile {
  const { text, guess } = decodeText(bytes, options.encoding);
  if (text.trim() === "") refuseFile("The file is empty.");
  const file = looksLikeJson(text) ? readKeyTable(readJson(text, options), options) : readTextTable(text, options);
  return guess ? { ...file, warnings: [guessWarning(guess), ...file.warnings] } : file;
}
