import { and, asc, count, desc, type SQL, sql } from "drizzle-orm";
import type { SQLiteColumn, SQLiteSelect, SQLiteTable } from "drizzle-orm/sqlite-core";
import { z } from "zod";
import { utf8 } from "../base/crypto.ts";
import { INPUT_LIMITS } from "../base/input-limits.ts";
import { invalidField, RefusalError } from "../errors.ts";
import { query, type Runtime } from "./runtime.ts";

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

const cursorContents = z.tuple([z.string(), z.array(z.union([z.string(), z.number()]))]);

function writeCursor(order: string, position: unknown[]): string {
  return utf8(JSON.stringify([order, position])).toBase64({ alphabet: "base64url", omitPadding: true });
}

function readCursor(cursor: string, order: string, width: number): (string | number)[] {
  try {
    const json = new TextDecoder().decode(Uint8Array.fromBase64(cursor, { alphabet: "base64url" }));
    const [cursorOrder, position] = cursorContents.parse(JSON.parse(json));
    if (cursorOrder === order && position.length === width) return position;
  } catch {
    // Answered below, like a cursor from another list.
  }
  throw new RefusalError(invalidField("cursor", "must be the nextCursor of the same list in the same order"));
}

interface Listing<Select extends SQLiteSelect, Item> {
  table: SQLiteTable;
  /** A `$dynamic()` select from `table`. */
  select: Select;
  where?: SQL;
  /** Row properties and their columns; together they must be unique. */
  orderBy: Record<string, SQLiteColumn>;
  descending?: boolean;
  toItem(row: Awaited<Select>[number]): Item;
}

/** Keyset paging: rows added or removed between pages make no other row repeat or go missing. */
export async function listPage<Select extends SQLiteSelect, Item>(
  runtime: Runtime,
  { limit, cursor }: PageQuery,
  { table, select, where, orderBy, descending, toItem }: Listing<Select, Item>,
): Promise<Page<Item>> {
  const properties = Object.keys(orderBy);
  const columns = Object.values(orderBy);
  const order = `${descending ? "-" : ""}${properties}`;
  const position = cursor === undefined ? undefined : readCursor(cursor, order, columns.length);
  const pastCursor = position && sql`${columns} ${sql.raw(descending ? "<" : ">")} ${position}`;
  const page: SQLiteSelect = select
    .where(and(where, pastCursor))
    .orderBy(...columns.map(descending ? desc : asc))
    .limit(limit + 1);
  const counting = runtime.db.select({ total: count() }).from(table).where(where);
  const [found, [counted]] = await query(runtime, runtime.db.batch([page, counting]));
  const rows = found as Awaited<Select>[number][];
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    items: rows.slice(0, limit).map(toItem),
    total: counted?.total ?? 0,
    nextCursor: last
      ? writeCursor(
          order,
          properties.map((property) => Reflect.get(last, property)),
        )
      : null,
  };
}

/** The same paging over a short list in memory. */
export function slicePage<Item>(items: Item[], { limit, cursor }: PageQuery): Page<Item> {
  const start = cursor === undefined ? 0 : Number(readCursor(cursor, "index", 1)[0]);
  const end = start + limit;
  return {
    items: items.slice(start, end),
    total: items.length,
    nextCursor: end < items.length ? writeCursor("index", [end]) : null,
  };
}
