import { isHashColumn, NO_LAYOUT } from "./layouts.ts";
import { refuseFile } from "./problems.ts";
import { type RowLimit, requireFewColumns, requireFewRows, type Table } from "./table.ts";

const DEEPEST_WRAPPING = 4;

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isKeyRecord(value: unknown): boolean {
  return isObject(value) && Object.keys(value).some(isHashColumn);
}

/** Finds the records inside wrappers such as `{keys: […]}` and wrangler's `[{results: […]}]`. */
function recordsIn(value: unknown, depth: number): unknown[] {
  if (Array.isArray(value) && value.some(isKeyRecord)) return value;
  if (isKeyRecord(value)) return [value];
  if (typeof value !== "object" || value === null || depth === 0) return [];
  return Object.values(value).flatMap((child) => recordsIn(child, depth - 1));
}

/** The parser's own message can quote the text, and so a secret. Only its position is kept. */
export function parseJsonText(text: string, firstLine = 1): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /position (\d+)/.exec(String(error))?.[1];
    const linesBefore = text.slice(0, Number(position ?? 0)).split("\n").length - 1;
    const place = position || firstLine > 1 ? `: see line ${firstLine + linesBefore}` : "";
    return refuseFile(`This is not valid JSON${place}.`);
  }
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

export function readJson(text: string, rowLimit?: RowLimit): Table {
  const found = recordsIn(parseDocumentOrLines(text), DEEPEST_WRAPPING);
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
