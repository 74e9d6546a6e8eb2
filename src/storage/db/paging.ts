import { and, asc, count, desc, eq, gt, lt, type SQL, sql } from "drizzle-orm";
import type { SQLiteColumn, SQLiteSelect, SQLiteTable } from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { utf8 } from "../../base/crypto.ts";
import { invalidField, RefusalError } from "../../base/errors.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { query, type Runtime } from "../runtime.ts";

export const pageQuery = z.object({
  limit: z.coerce.number().int().min(1).max(INPUT_LIMITS.pageSize).default(50),
  cursor: z.string().max(4096).optional(),
});

export type PageQuery = z.output<typeof pageQuery>;

export interface Page<Item> {
  items: Item[];
  total: number;
  nextCursor: string | null;
}

export function pageOf<Item extends z.ZodType>(item: Item) {
  return z.object({ items: z.array(item), total: z.int(), nextCursor: z.string().nullable() });
}

/** The list's order, the position in it, and the total that its first page counted. */
const cursorContents = z.tuple([z.string(), z.array(z.union([z.string(), z.number()])), z.int().min(0).optional()]);

export function writeCursor(order: string, position: unknown[], total: number): string {
  return utf8(JSON.stringify([order, position, total])).toBase64({ alphabet: "base64url", omitPadding: true });
}

export function readCursor(
  cursor: string,
  order: string,
  width: number,
): { position: (string | number)[]; total?: number } {
  try {
    const json = new TextDecoder().decode(Uint8Array.fromBase64(cursor, { alphabet: "base64url" }));
    const [cursorOrder, position, total] = cursorContents.parse(JSON.parse(json));
    if (cursorOrder === order && position.length === width) return { position, total };
  } catch {
    // Answered below, like a cursor from another list.
  }
  throw new RefusalError(invalidField("cursor", "must be the nextCursor of the same list in the same order"));
}

interface Listing<Select extends SQLiteSelect, Item> {
  table: SQLiteTable;
  /** Makes a `$dynamic()` select from `table`. */
  select(): Select;
  where?: SQL;
  /** No index gives `where`'s rows in this order, so SQLite would sort them all for every page. */
  needsSorting?: boolean;
  /** One or two row properties and their columns; together they must be unique. */
  orderBy: Record<string, SQLiteColumn>;
  descending?: boolean;
  toItem(row: Awaited<Select>[number]): Item;
}

/** A list of more pages than this is found by walking the order's index once, not by sorting it for each. */
const MOST_SORTED_PAGES = 10;

/**
 * What follows a position, as ranges that an index can seek to. SQLite seeks on only the first
 * column of `(a, rowid) > (?, ?)`, and would pass over all of the rows that tie in it for every page.
 */
function rangesAfter(
  columns: SQLiteColumn[],
  position: unknown[],
  descending: boolean | undefined,
): (SQL | undefined)[] {
  const tiedBefore = (index: number) => columns.slice(0, index).map((column, place) => eq(column, position[place]));
  return columns
    .map((column, index) => and(...tiedBefore(index), (descending ? lt : gt)(column, position[index])))
    .reverse();
}

/**
 * Keyset paging: rows added or removed between pages make no other row repeat or go missing.
 * Only the first page counts the list; later ones repeat its total.
 */
export async function listPage<Select extends SQLiteSelect, Item>(
  runtime: Runtime,
  { limit, cursor }: PageQuery,
  { table, select, where, needsSorting, orderBy, descending, toItem }: Listing<Select, Item>,
): Promise<Page<Item>> {
  const { db } = runtime;
  const properties = Object.keys(orderBy);
  const columns = Object.values(orderBy);
  const order = `${descending ? "-" : ""}${properties}`;
  const { position, total: known } = cursor === undefined ? {} : readCursor(cursor, order, columns.length);
  // Inside a function, the filter can use no index of its own.
  const filter =
    where && needsSorting && (known ?? 0) > limit * MOST_SORTED_PAGES ? sql`coalesce(${where}, false)` : where;
  const [first, ...rest] = (position ? rangesAfter(columns, position, descending) : [undefined]).map(
    (range): SQLiteSelect =>
      select()
        .where(and(filter, range))
        .orderBy(...columns.map(descending ? desc : asc))
        .limit(limit + 1),
  );
  const counting = known === undefined ? [db.select({ total: count() }).from(table).where(where)] : [];
  const results: unknown[][] = await query(runtime, db.batch([first as SQLiteSelect, ...rest, ...counting]));
  const total = known ?? (results.pop() as [{ total: number }])[0].total;
  const rows = results.flat() as Awaited<Select>[number][];
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  const nextPosition = last && properties.map((property) => Reflect.get(last, property));
  return {
    items: rows.slice(0, limit).map(toItem),
    total,
    nextCursor: nextPosition ? writeCursor(order, nextPosition, total) : null,
  };
}

/** The same paging over a short list in memory. */
export function slicePage<Item>(items: Item[], { limit, cursor }: PageQuery): Page<Item> {
  const start = cursor === undefined ? 0 : Number(readCursor(cursor, "index", 1).position[0]);
  const end = start + limit;
  return {
    items: items.slice(start, end),
    total: items.length,
    nextCursor: end < items.length ? writeCursor("index", [end], items.length) : null,
  };
}
