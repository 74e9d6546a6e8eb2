import { parse } from "csv-parse/browser/esm/sync";
import { isHashColumn, NO_LAYOUT } from "./layouts.ts";
import { refuseFile } from "./problems.ts";
import { foldColumn, type RowLimit, requireFewColumns, requireFewRows, type Table } from "./table.ts";

const DELIMITERS = [",", ";", "\t", "|"];
const MOST_LINES_ABOVE_HEADER = 100;

/** What database shells draw around a result: a ruler and a count of rows. Also the fence round pasted text. */
const DECORATION = /^(?:[-+=|:` ]+|\(\d+ rows?(?: affected)?\)|\d+ rows? in set.*)$/;

/** Room for the blank rows and rulers around each row that counts. */
const LINES_PER_ROW = 10;

function split(text: string, delimiter: string, most = -1): string[][] {
  // Backslashes are left alone: RFC 4180 has no such escape.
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
      return columns.some(isHashColumn) ? { columns, delimiter } : [];
    } catch {
      // A title with a stray quote.
      return [];
    }
  });
  return readings.sort((left, right) => right.columns.length - left.columns.length)[0];
}

function splitBody(body: string, delimiter: string, firstRow: number, most?: number): string[][] {
  try {
    return split(body, delimiter, most);
  } catch (error) {
    const wholeRows = Number((error as { records?: number }).records ?? 0);
    return refuseFile("a quotation mark is opened and never closed", firstRow + wholeRows);
  }
}

/** The header is the first line that names a hash column. It also shows the delimiter. */
export function readCsv(text: string, rowLimit?: RowLimit): Table {
  const lines = text.split("\n");
  for (const [index, line] of lines.slice(0, MOST_LINES_ABOVE_HEADER).entries()) {
    const header = headerIn(line);
    if (!header) continue;
    const { columns, delimiter } = header;
    requireFewColumns(columns.length);
    const folded = columns.map(foldColumn);
    const isHeaderAgain = (cells: string[]): boolean =>
      folded.every((name, place) => foldColumn(cells[place] ?? "") === name);
    const holdsData = (cells: string[]): boolean => {
      const content = cells.join("").trim();
      return content !== "" && !DECORATION.test(content) && !isHeaderAgain(cells);
    };
    const firstRow = index + 2;
    const mostLines = rowLimit && rowLimit.most * LINES_PER_ROW;
    const body = splitBody(lines.slice(index + 1).join("\n"), delimiter, firstRow, mostLines);
    const rows = body
      .map((cells, offset) => ({ number: firstRow + offset, cells }))
      .filter(({ cells }) => holdsData(cells));
    requireFewRows(body.length === mostLines ? Infinity : rows.length, rowLimit);
    return { columns, rows };
  }
  return refuseFile(NO_LAYOUT);
}
