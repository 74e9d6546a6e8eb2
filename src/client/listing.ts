import { INPUT_LIMITS } from "../base/input-limits.ts";
import type { Transport } from "./transport.ts";

export interface Page<Item> {
  items: Item[];
  total: number;
  nextCursor: string | null;
}

export interface PageOptions {
  limit?: number;
  cursor?: string;
}

/** Use it in `for await`, which fetches each page as it is needed. */
export interface Listing<Item> extends AsyncIterable<Item> {
  all(): Promise<Item[]>;
  page(options?: PageOptions): Promise<Page<Item>>;
}

export function listing<Item>({ send }: Transport, path: string, filter?: object): Listing<Item> {
  const page = (options?: PageOptions): Promise<Page<Item>> => send("GET", path, { query: { ...filter, ...options } });

  async function* items(): AsyncGenerator<Item> {
    let cursor: string | undefined;
    do {
      const next = await page({ limit: INPUT_LIMITS.pageSize, cursor });
      yield* next.items;
      cursor = next.nextCursor ?? undefined;
    } while (cursor);
  }

  async function all(): Promise<Item[]> {
    const found: Item[] = [];
    for await (const item of items()) found.push(item);
    return found;
  }

  return { page, all, [Symbol.asyncIterator]: items };
}
