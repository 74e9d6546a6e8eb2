// Results go to standard output and everything else to standard error, so that a pipe gets only the result.
import type { Command } from "commander";

/** Control characters, and those that reorder or break a line. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

export function printable(text: string): string {
  return text.replace(UNPRINTABLE, " ");
}

export function toJson(value: unknown): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value, null, 2).replace(UNPRINTABLE, (found) => (found === "\n" ? found : escaped(found)));
}

export function note(message: string): void {
  console.error(printable(message));
}

function cellText(value: unknown): string {
  if (Array.isArray(value) && value.every((item) => typeof item === "string"))
    return printable(value.join(", ")) || "-";
  if (value === null || value === undefined || value === "") return "-";
  return printable(typeof value === "object" ? JSON.stringify(value) : String(value));
}

function aligned(rows: unknown[][]): string {
  const cells = rows.map((row) => row.map(cellText));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const line = (row: string[]): string => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ");
  return cells.map((row) => line(row).trimEnd()).join("\n");
}

/** Put free text last: wide characters would push later columns out of line. */
export function table<Item>(items: Item[], columns: (keyof Item & string)[], whenEmpty: string): string {
  if (items.length === 0) return whenEmpty;
  const headings = columns.map((name) => name.replace(/[A-Z]/g, " $&").toUpperCase());
  return aligned([headings, ...items.map((item) => columns.map((name) => item[name]))]);
}

/** Fetches no page beyond the one that holds the last item wanted. */
export async function firstOf<Item>(
  items: AsyncIterable<Item>,
  limit: number = Number.POSITIVE_INFINITY,
): Promise<Item[]> {
  const found: Item[] = [];
  if (limit < 1) return found;
  for await (const item of items) if (found.push(item) >= limit) break;
  return found;
}

/** One record, a field to a line. */
export function fieldList(record: object): string {
  return aligned(Object.entries(record));
}

/** Prints `result` as JSON under --json, and else the text for people. */
export function show(command: Command, result: object, text: string = fieldList(result)): void {
  console.log(command.optsWithGlobals().json ? toJson(result) : text);
}
