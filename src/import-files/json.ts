import { parseJsonText } from "./json-syntax.ts";
import { NO_LAYOUT, namesHashColumn } from "./layouts.ts";
import { refuseFile } from "./problems.ts";
import { type HashKey, isKongFile, readKongFile } from "./systems/kong.ts";
import { isObject, type RowLimit, requireFewColumns, requireFewRows, type Table } from "./table.ts";

const DEEPEST_WRAPPING = 4;

function isKeyRecord(value: unknown): boolean {
  return isObject(value) && namesHashColumn(Object.keys(value));
}

/** Finds the records inside wrappers such as `{keys: […]}` and wrangler's `[{results: […]}]`. */
function recordsIn(value: unknown, depth: number): unknown[] {
  if (Array.isArray(value) && value.some(isKeyRecord)) return value;
  if (isKeyRecord(value)) return [value];
  if (typeof value !== "object" || value === null || depth === 0) return [];
  return Object.values(value).flatMap((child) => recordsIn(child, depth - 1));
}

function parseDocumentOrLines(text: string): unknown {
  const lines = text.split("\n");
  const filled = lines.filter((line) => line.trim() !== "");
  const isJsonLines = filled.length > 1 && /^\{.*\}$/.test(filled[0]?.trim() ?? "");
  if (!isJsonLines) return parseJsonText(text);
  return lines.flatMap((line, index) => (line.trim() === "" ? [] : [parseJsonText(line, index + 1)]));
}

export function looksLikeJson(text: string): boolean {
  // Not "[Name],[KeyHash]", as SQL Server brackets a header.
  return /^\s*(\{|\[\s*[[{\]"])/.test(text);
}

export function readJson(text: string, { rowLimit, hashKey }: { rowLimit?: RowLimit; hashKey?: HashKey }): Table {
  const document = parseDocumentOrLines(text);
  if (isKongFile(document)) return readKongFile(document, hashKey);
  const found = recordsIn(document, DEEPEST_WRAPPING);
  requireFewRows(found.length, rowLimit);
  const records = found.map((record, index) =>
    isObject(record) ? new Map(Object.entries(record)) : refuseFile("is not a JSON object", index + 1),
  );
  if (records.length === 0) refuseFile(NO_LAYOUT);
  const columns = [...new Set(records.flatMap((record) => [...record.keys()]))];
  requireFewColumns(columns.length);
  return {
    columns,
    rows: records.map((record, index) => ({ number: index + 1, cells: columns.map((name) => record.get(name)) })),
  };
}
