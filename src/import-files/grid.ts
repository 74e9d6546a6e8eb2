// From rows of cells, as a text file or a spreadsheet holds them, to a table.
import { namesHashColumn } from "./layouts.ts";
import { foldColumn, type Row, requireFewColumns, type Table } from "./table.ts";

export const MOST_LINES_ABOVE_HEADER = 100;

/** What database shells draw around a result: a ruler and a count of rows. Also the fence round pasted text. */
const DECORATION = /^(?:[-+=|:` ]+|\(\d+ rows?(?: affected)?\)|\d+ rows? in set.*)$/;
/** What they print below it. SQL Server's count of rows and its completion time come in many languages. */
const FOOTER =
  /^(?:\(\d+ [\p{L}() ]{1,40}\)|[\p{L}' ]{1,40}: ?\d{4}-\d\d-\d\dT[\d:.+-]+|(?:Run )?Time: [\d.,a-z ():]{1,60}|\d+ rows? selected\.?|(?:COPY|SELECT) \d+)$/u;

/** The rows that hold data. `firstRow` is the number of the first. */
export function dataRows(columns: string[], body: string[][], firstRow: number): Row[] {
  requireFewColumns(columns.length);
  const folded = columns.map(foldColumn);
  const isHeaderAgain = (cells: string[]): boolean =>
    folded.every((name, place) => foldColumn(cells[place] ?? "") === name);
  const holdsData = (cells: string[]): boolean => {
    const content = cells.join("").trim();
    return content !== "" && !DECORATION.test(content) && !FOOTER.test(content) && !isHeaderAgain(cells);
  };
  return body.map((cells, offset) => ({ number: firstRow + offset, cells })).filter(({ cells }) => holdsData(cells));
}

/** Undefined for a sheet in which no row names a hash column. */
export function readSheet(cells: string[][]): Table | undefined {
  const index = cells.slice(0, MOST_LINES_ABOVE_HEADER).findIndex(namesHashColumn);
  const columns = cells[index]?.map((name) => name.trim());
  return columns && { columns, rows: dataRows(columns, cells.slice(index + 1), index + 2) };
}
