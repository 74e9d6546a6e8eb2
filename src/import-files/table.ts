/** What the CSV and JSON readers both give. */
export interface Table {
  /** As the file spells them. */
  columns: string[];
  rows: Row[];
}

export interface Row {
  number: number;
  /** One for each column, unless a CSV line has too few or too many. */
  cells: unknown[];
}

/** `Key Hash`, `key_hash` and `KeyHash` are one name. */
export function foldColumn(name: string): string {
  return name
    .normalize("NFKC")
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
