import { INPUT_LIMITS } from "../base/input-limits.ts";
import { foldCompatible } from "../base/text.ts";
import type { Layout } from "./layouts.ts";
import { refuseFile } from "./problems.ts";

/** What the reader of each file format gives. */
export interface Table {
  /** As the file spells them. */
  columns: string[];
  rows: Row[];
  /** Set where the file's structure shows it, and not its columns. */
  layout?: Layout;
}

export interface Row {
  number: number;
  /** One for each column, unless a CSV line has too few or too many. */
  cells: unknown[];
  /** Warnings about how this row was read. */
  notes?: string[];
}

export interface RowLimit {
  most: number;
  advice: string;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function requireFewRows(count: number, limit: RowLimit | undefined): void {
  if (limit && count > limit.most) refuseFile(limit.advice);
}

/** Each row costs a step for each column, so without a limit a wide file would take quadratic time. */
export function requireFewColumns(count: number): void {
  if (count <= INPUT_LIMITS.fileColumns) return;
  refuseFile(`The file has more than ${INPUT_LIMITS.fileColumns} columns. Export only those that describe a key.`);
}

/** `Key Hash`, `key_hash` and `KeyHash` are one name. */
export function foldColumn(name: string): string {
  return foldCompatible(name)
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]/gu, "");
}

/** A cell's value, or undefined for each way in which exports write "nothing". */
export function cellValue(cell: unknown): unknown {
  if (typeof cell !== "string") return cell ?? undefined;
  // ="…" keeps a spreadsheet from reading text as a number.
  const text = cell.trim().replace(/^="(.*)"$/, "$1");
  return /^(|NULL|null|\(null\)|\[NULL\]|\\N)$/.test(text) ? undefined : text;
}
