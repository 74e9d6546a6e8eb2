import { isBase64Digest } from "../base/digest.ts";
import { fieldOf, type Layout, type SourceRow } from "./layouts.ts";
import { BadValue, type KeyFileProblem } from "./problems.ts";
import { cellValue, foldColumn, type Row, type Table } from "./table.ts";
import { type DateOrder, settledOrder } from "./times.ts";
import { type Field, READERS, TIME_FIELDS, type Values } from "./values.ts";

export interface Column {
  name: string;
  /** Undefined for a column that is not copied to a field. */
  field?: Field;
  /** A `cosmetic` column has no bearing on what a key can do. */
  use: "access" | "cosmetic" | "ignored";
  dateOrder?: DateOrder;
}

export interface Entry {
  row: number;
  values: Values;
  /** The row is no client's key. */
  leftOut?: boolean;
  problems: KeyFileProblem[];
  notes: string[];
  /** Cosmetic cells that could not be taken as they are. */
  blemishes: KeyFileProblem[];
}

const COSMETIC: Field[] = ["name", "description", "prefix", "lastUsedAt", "createdAt"];

export function columnsOf({ columns, rows }: Table, layout: Layout, dateOrder: DateOrder | undefined): Column[] {
  const converted = layout.converted?.map(foldColumn) ?? [];
  return columns.map((name, index) => {
    const field = fieldOf(layout, name);
    if (!field) return { name, use: converted.includes(foldColumn(name)) ? "access" : "ignored", dateOrder };
    const use = COSMETIC.includes(field) ? "cosmetic" : "access";
    if (!TIME_FIELDS.includes(field)) return { name, field, use };
    return { name, field, use, dateOrder: dateOrder ?? settledOrder(rows.map(({ cells }) => cellValue(cells[index]))) };
  });
}

function shapeProblem({ number, cells }: Row, columns: Column[]): KeyFileProblem | undefined {
  const counts = `has ${cells.length} values and the header has ${columns.length}`;
  if (cells.slice(columns.length).some((cell) => cellValue(cell) !== undefined)) {
    return { row: number, message: `${counts}; put quotes round a value that holds the delimiter` };
  }
  const missing = columns.slice(cells.length).find(({ use }) => use === "access");
  return missing && { row: number, column: missing.name, message: `is missing: the row ${counts}` };
}

/** Gives undefined for a bad value, and adds its fault to `faults`. */
function attempt<Value>(read: () => Value, row: number, column: string, faults: KeyFileProblem[]): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    faults.push({ row, column, message: error.message });
    return undefined;
  }
}

/** A name that is too short or too long still tells people which key this is. */
function fittedName(cell: unknown): string | undefined {
  const name = typeof cell === "object" ? "" : String(cell).slice(0, 256).replaceAll("\0", "").toWellFormed().trim();
  return name.length === 1 ? `Key ${name}` : name || undefined;
}

function copyCells({ cells }: Row, columns: Column[], entry: Entry): void {
  const values: Partial<Record<Field, unknown>> = entry.values;
  // In a short row, a bad cosmetic cell may be one that slid over from a column that decides access.
  const blemishes = cells.length < columns.length ? entry.problems : entry.blemishes;
  for (const [index, { name, field, use, dateOrder }] of columns.entries()) {
    const cell = cellValue(cells[index]);
    if (!field || cell === undefined) continue;
    const read = (): unknown => {
      const value = READERS[field](cell, dateOrder);
      if (field in values && JSON.stringify(values[field]) !== JSON.stringify(value)) {
        throw new BadValue("disagrees with another column of the same meaning");
      }
      return value;
    };
    const value = attempt(read, entry.row, name, use === "cosmetic" ? blemishes : entry.problems);
    const kept = value ?? (field === "name" ? (values.name ?? fittedName(cell)) : undefined);
    if (kept !== undefined) values[field] = kept;
  }
}

export function rowReader(columns: Column[], layout: Layout): (row: Row) => Entry {
  const places = new Map(columns.map(({ name }, index) => [foldColumn(name), index]));
  const placeOf = new Map(
    [layout.hashColumn, ...(layout.converted ?? [])].map((name) => [name, places.get(foldColumn(name)) ?? -1]),
  );
  const needed: Field[] = ["hash", ...(layout.needed ?? ["role", "enabled"])];

  function sourceRow({ cells }: Row, { row, problems, notes }: Entry): SourceRow {
    const cellIn = (name: string): unknown => cellValue(cells[placeOf.get(name) ?? -1]);
    return {
      read(name, reader) {
        const [cell, column] = [cellIn(name), columns[placeOf.get(name) ?? -1]];
        return column && cell !== undefined
          ? attempt(() => reader(cell, column.dateOrder), row, column.name, problems)
          : undefined;
      },
      has(name) {
        const cell = cellIn(name) ?? {};
        return typeof cell === "object" ? Object.keys(cell).length > 0 : cell !== "{}" && cell !== "[]";
      },
      warn: (note) => void notes.push(note),
    };
  }

  return (row) => {
    const entry: Entry = { row: row.number, values: {}, problems: [], notes: [...(row.notes ?? [])], blemishes: [] };
    const misshapen = shapeProblem(row, columns);
    if (misshapen) return { ...entry, problems: [misshapen] };
    copyCells(row, columns, entry);
    for (const field of needed) {
      const isFilled = columns.some(
        (column, index) => column.field === field && cellValue(row.cells[index]) !== undefined,
      );
      const blank = !isFilled && columns.find((column) => column.field === field);
      if (blank) entry.problems.push({ row: row.number, column: blank.name, message: "is empty" });
    }
    const source = sourceRow(row, entry);
    // Many systems' keys are themselves 32 bytes in base64.
    if (!layout.marks && source.read(layout.hashColumn, (cell) => typeof cell === "string" && isBase64Digest(cell))) {
      source.warn("A hash is read as base64. If the column holds the keys themselves, they will not work");
    }
    const values = layout.convert ? layout.convert(entry.values, source) : entry.values;
    return values ? { ...entry, values } : { ...entry, leftOut: true, problems: [], blemishes: [] };
  };
}
