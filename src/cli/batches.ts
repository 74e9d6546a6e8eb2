import { INPUT_LIMITS } from "../base/input-limits.ts";
import type { ImportRecord } from "../import-files/index.ts";

export interface Line {
  row: number;
  record: ImportRecord;
}

/** Leaves room for the body's other fields. */
const RECORD_BYTES = INPUT_LIMITS.importBodyBytes - 1024;

/** In order, each within the route's limits on records and on bytes. */
export function inBatches(lines: Line[]): Line[][] {
  const batches: Line[][] = [];
  let room = 0;
  for (const line of lines) {
    const size = Buffer.byteLength(JSON.stringify(line.record)) + 1;
    if (size > room || batches.at(-1)?.length === INPUT_LIMITS.importRecords) {
      batches.push([]);
      room = RECORD_BYTES;
    }
    batches.at(-1)?.push(line);
    room -= size;
  }
  return batches;
}

/** The first line of each kind. */
export function firstOfEach(lines: Line[], kindOf: (record: ImportRecord) => unknown): Line[] {
  const seen = new Set<string>();
  return lines.filter(({ record }) => seen.size < seen.add(JSON.stringify(kindOf(record))).size);
}
