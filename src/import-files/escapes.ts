// `mysql --batch` and Postgres's COPY write tab-separated text with backslash escapes. Spreadsheets and SQL Server do not.
import type { Table } from "./table.ts";

const ESCAPED: Record<string, string> = { "\\": "\\", n: "\n", r: "\r", t: "\t", 0: "\0" };
const ESCAPE = /\\([\\nrt0])/g;
const NULL_CELL = "\\N";

const withoutEscapes = (cell: string): string => cell.replace(ESCAPE, (_, letter) => ESCAPED[letter] ?? "");

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function couldBeEscaped(cell: string): boolean {
  if (cell === NULL_CELL) return true;
  if (cell.replace(ESCAPE, "").includes("\\")) return false;
  return !/^[[{]/.test(cell) || isJson(withoutEscapes(cell)) || !isJson(cell);
}

/** Undoes the escapes of a tab-separated table, if every backslash in it is one and some could be nothing else. */
export function unescaped(table: Table): Table {
  const marked = table.rows.flatMap(({ cells }) => (cells as string[]).filter((cell) => cell.includes("\\")));
  if (marked.every((cell) => cell === NULL_CELL) || !marked.every(couldBeEscaped)) return table;
  // CORP\nancy is as likely a name as two lines.
  const isSure = marked.some((cell) => cell === NULL_CELL || cell.includes("\\\\"));
  const note = isSure
    ? "Backslashes are read as the escapes that MySQL and Postgres write, so two become one"
    : "A backslash is kept as it is, though it may be an escape for a tab or a line break";
  const rows = table.rows.map((row) => {
    const cells = (row.cells as string[]).map(withoutEscapes);
    const differs = cells.some((cell, index) => cell !== row.cells[index]);
    return differs ? { ...row, ...(isSure && { cells }), notes: [note] } : row;
  });
  return { ...table, rows };
}
