import { parse } from "csv-parse/browser/esm/sync";
import { unescaped } from "./escapes.ts";
import { dataRows, MOST_LINES_ABOVE_HEADER } from "./grid.ts";
import { NO_LAYOUT, namesHashColumn } from "./layouts.ts";
import { refuseFile } from "./problems.ts";
import { type Row, type RowLimit, requireFewColumns, requireFewRows, type Table } from "./table.ts";
import { hashIn } from "./values.ts";

export interface CsvOptions {
  /** Stops at a longer file, before its rows are read, with this advice. */
  rowLimit?: RowLimit;
  /** Quotation marks are ordinary characters, as in `mysql --batch`. Default: as the file shows. */
  literalQuotes?: boolean;
}

const DELIMITERS = [",", ";", "\t", "|"];
/** Under a header, this marks a table that a database shell drew, and those never quote a value. */
const RULER = /^[+|: ]*-{2}[-+|:,;\t ]*$/;

/** Room for the blank rows and rulers around each row that counts. */
const LINES_PER_ROW = 10;

function split(text: string, delimiter: string, most = -1): string[][] {
  return parse(text, {
    delimiter,
    record_delimiter: "\n",
    relax_column_count: true,
    relax_quotes: true,
    ltrim: true,
    to: most,
  });
}

function headerIn(line: string): { columns: string[]; delimiter: string } | undefined {
  const readings = DELIMITERS.flatMap((delimiter) => {
    try {
      const columns = (split(line, delimiter)[0] ?? []).map((name) => name.trim());
      return namesHashColumn(columns) ? { columns, delimiter } : [];
    } catch {
      // A title with a stray quote.
      return [];
    }
  });
  return readings.sort((left, right) => right.columns.length - left.columns.length)[0];
}

/** Two stray quotation marks make one value of all that lies between them, another row's hash included. */
function requireNoMergedRows(rows: Row[], delimiter: string): void {
  const holdsRow = (cell: string): boolean =>
    cell.includes("\n") &&
    cell.includes(delimiter) &&
    cell
      .replaceAll("\n", delimiter)
      .split(delimiter)
      .some((part) => hashIn(part.trim()));
  const merged = rows.find(({ cells }) => (cells as string[]).some(holdsRow));
  if (!merged) return;
  // Not read the other way unasked: in a file that does quote, someone could name a key so as to add a row.
  refuseFile(
    "has a quoted value that runs over several lines and holds a hash, so two rows may have merged; if this file does not quote its values, say so (in the CLI, --literal-quotes)",
    merged.number,
  );
}

function splitBody(lines: string[], columns: string[], delimiter: string, firstRow: number, options: CsvOptions) {
  const most = options.rowLimit && options.rowLimit.most * LINES_PER_ROW;
  const rowsOf = (body: string[][]): Row[] => {
    const rows = dataRows(columns, body, firstRow);
    requireFewRows(body.length === most ? Infinity : rows.length, options.rowLimit);
    return rows;
  };
  const literally = (): string[][] => lines.slice(0, most).map((line) => line.split(delimiter));
  const fitsLiterally = (): boolean => literally().every((cells) => cells.length <= columns.length);
  if (options.literalQuotes || (RULER.test(lines[0] ?? "") && fitsLiterally())) return rowsOf(literally());

  let body: string[][];
  try {
    body = split(lines.join("\n"), delimiter, most);
  } catch (error) {
    // No tool that quotes leaves a quote open, and those that write tabs or bars often do not quote.
    if ("\t|".includes(delimiter) && fitsLiterally()) return rowsOf(literally());
    const wholeRows = Number((error as { records?: number }).records ?? 0);
    return refuseFile("a quotation mark is opened and never closed", firstRow + wholeRows);
  }
  const rows = rowsOf(body);
  requireNoMergedRows(rows, delimiter);
  return rows;
}

/** The header is the first line that names a hash column. It also shows the delimiter. */
export function readCsv(text: string, options: CsvOptions): Table {
  const lines = text.split("\n");
  for (const [index, line] of lines.slice(0, MOST_LINES_ABOVE_HEADER).entries()) {
    const header = headerIn(line);
    if (!header) continue;
    const { columns, delimiter } = header;
    requireFewColumns(columns.length);
    const table = { columns, rows: splitBody(lines.slice(index + 1), columns, delimiter, index + 2, options) };
    return delimiter === "\t" ? unescaped(table) : table;
  }
  return refuseFile(NO_LAYOUT);
}
