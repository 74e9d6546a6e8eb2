import { fieldOf, type Layout } from "./layouts.ts";
import { BadValue, type KeyFileProblem } from "./problems.ts";
import { cellValue, type Row, type Table } from "./table.ts";
import { type DateOrder, settledOrder } from "./times.ts";
import { type Field, READERS, TIME_FIELDS, type Values } from "./values.ts";

export interface Column {
  name: string;
  /** Undefined for a column that is not imported. */
  field?: Field;
  dateOrder?: DateOrder;
}

/** A line may stop short of these: they have no bearing on what a key can do. */
const DESCRIPTIVE: (Field | undefined)[] = [undefined, "name", "description", "prefix", "lastUsedAt", "createdAt"];

export function columnsOf({ columns, rows }: Table, layout: Layout, dateOrder: DateOrder | undefined): Column[] {
  return columns.map((name, index) => {
    const field = fieldOf(layout, name);
    if (!field || !TIME_FIELDS.includes(field)) return { name, field };
    return { name, field, dateOrder: dateOrder ?? settledOrder(rows.map(({ cells }) => cellValue(cells[index]))) };
  });
}

/** Where a blank could mean either of two things. */
function neededFields(layout: Layout): Field[] {
  if (layout.name === "keyward") return ["hash", "scheme"];
  return ["hash", "role", "enabled"];
}

function shapeProblem({ number, cells }: Row, columns: Column[]): KeyFileProblem | undefined {
  const counts = `has ${cells.length} values and the header has ${columns.length}`;
  if (cells.slice(columns.length).some((cell) => cellValue(cell) !== undefined)) {
    return { row: number, message: `${counts}; put quotes round a value that holds the delimiter` };
  }
  const missing = columns.slice(cells.length).find(({ field }) => !DESCRIPTIVE.includes(field));
  return missing && { row: number, column: missing.name, message: `is missing: the row ${counts}` };
}

export function readRow(row: Row, columns: Column[], layout: Layout): { values: Values; problems: KeyFileProblem[] } {
  const misshapen = shapeProblem(row, columns);
  if (misshapen) return { values: {}, problems: [misshapen] };

  const values: Partial<Record<Field, unknown>> = {};
  const problems: KeyFileProblem[] = [];
  const filled = new Set<Field>();
  for (const [index, { name, field, dateOrder }] of columns.entries()) {
    const cell = cellValue(row.cells[index]);
    if (!field || cell === undefined) continue;
    filled.add(field);
    try {
      const value = READERS[field](cell, dateOrder);
      if (field in values && JSON.stringify(values[field]) !== JSON.stringify(value)) {
        throw new BadValue("disagrees with another column of the same meaning");
      }
      if (value !== undefined) values[field] = value;
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      problems.push({ row: row.number, column: name, message: error.message });
    }
  }
  for (const needed of neededFields(layout)) {
    const blank = !filled.has(needed) && columns.find(({ field }) => field === needed);
    if (blank) problems.push({ row: row.number, column: blank.name, message: "is empty" });
  }
  return { values: values as Values, problems };
}
