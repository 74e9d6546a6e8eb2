import type { SortableAddress } from "../../base/ip.ts";

interface Span {
  first: SortableAddress;
  last: SortableAddress;
}

function compare(left: SortableAddress, right: SortableAddress): number {
  return left < right ? -1 : left > right ? 1 : 0;
}

/** Finds a range that holds an address by binary search, however many there are. */
export class RangeIndex<Entry extends Span> {
  /** Disjoint and ascending: CIDR ranges either nest or do not touch, and the nested ones are dropped. */
  readonly #outermost: Entry[] = [];

  constructor(entries: readonly Entry[]) {
    for (const entry of entries.toSorted((a, b) => compare(a.first, b.first) || compare(b.last, a.last))) {
      if (entry.last > (this.#outermost.at(-1)?.last ?? "")) this.#outermost.push(entry);
    }
  }

  find(address: SortableAddress): Entry | undefined {
    let low = 0;
    let high = this.#outermost.length - 1;
    while (low <= high) {
      const middle = (low + high) >> 1;
      const entry = this.#outermost[middle] as Entry;
      if (address < entry.first) high = middle - 1;
      else if (address > entry.last) low = middle + 1;
      else return entry;
    }
    return undefined;
  }
}
