import { INPUT_LIMITS } from "../base/input-limits.ts";
import type { Operations } from "./openapi.ts";
import type { FilterOf, ItemOf, ListRoute, ReplyOf } from "./routes.ts";
import type { Call, Transport } from "./transport.ts";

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
export interface Listing<Item, ItsPage = Page<Item>> extends AsyncIterable<Item> {
  all(): Promise<Item[]>;
  page(options?: PageOptions): Promise<ItsPage>;
}

export function listing<R extends ListRoute>(
  transport: Transport,
  route: R,
  { params, filter }: { params?: Operations[R]["params"]; filter?: FilterOf<R> } = {},
): Listing<ItemOf<R>, ReplyOf<R>> {
  type Item = ItemOf<R>;
  // The compiler cannot see that every list route takes a limit and a cursor.
  const send = transport.send as (route: R, call: Call) => Promise<ReplyOf<R> & Page<Item>>;
  const page = (options?: PageOptions): Promise<ReplyOf<R> & Page<Item>> =>
    send(route, { params, query: { ...filter, ...options } });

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
