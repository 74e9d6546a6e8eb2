/** A spreadsheet set to another separator also starts a cell after a semicolon, a tab or a line break. */
const FORMULA_START = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

/** Text as a quoted CSV cell that no spreadsheet runs as a formula. */
export function csvCell(text: string): string {
  return `"${text.replace(FORMULA_START, "$1'").replaceAll('"', '""')}"`;
}
