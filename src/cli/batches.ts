import { INPUT_LIMITS } from "../base/input-limits.ts";
import { KeywardError } from "../client/index.ts";
import type { ImportRecord } from "../import-files/index.ts";
import { CUT_OFF } from "./failure.ts";
import { note } from "./output.ts";

export interface Line {
  row: number;
  record: ImportRecord;
}

/** Leaves room for the body's other fields. */
const RECORD_BYTES = INPUT_LIMITS.importBodyBytes - 1024;

/** Steep, since a call that is cut off may still count against the rate limit. */
const SHRINK_FACTOR = 4;

function whyTooLarge(error: unknown): string | undefined {
  if (!(error instanceof KeywardError)) return undefined;
  if (error.cloudflareError === CUT_OFF) return `Cloudflare cut the call off (error ${CUT_OFF}).`;
  const neverFits = error.code === "quota_exceeded" && error.retryAfter === undefined;
  return neverFits ? "The call is larger than the daily write budget." : undefined;
}

/** Sends lines in order, within the route's limits on records and bytes, and in smaller batches after a cut-off. */
export class Batches {
  #size: number;

  constructor(size: number = INPUT_LIMITS.importRecords) {
    this.#size = size;
  }

  #batchAt(lines: Line[], start: number): Line[] {
    const batch = lines.slice(start, start + this.#size);
    let room = RECORD_BYTES;
    const end = batch.findIndex(({ record }) => {
      room -= Buffer.byteLength(JSON.stringify(record)) + 1;
      return room < 0;
    });
    return end < 0 ? batch : batch.slice(0, Math.max(end, 1));
  }

  /** `send` must be safe to repeat: a call can be cut off after it has saved its batch. */
  async each(lines: Line[], send: (batch: Line[]) => Promise<unknown>): Promise<void> {
    for (let start = 0; start < lines.length; ) {
      const batch = this.#batchAt(lines, start);
      try {
        await send(batch);
        start += batch.length;
      } catch (error) {
        const reason = whyTooLarge(error);
        if (!reason || Math.min(this.#size, batch.length) === 1) throw error;
        this.#size = Math.ceil(Math.min(this.#size, batch.length) / SHRINK_FACTOR);
        note(`${reason} Going on with ${this.#size} keys a call.`);
      }
    }
  }
}

/** The first line of each kind. */
export function firstOfEach(lines: Line[], kindOf: (record: ImportRecord) => unknown): Line[] {
  const seen = new Set<string>();
  return lines.filter(({ record }) => seen.size < seen.add(JSON.stringify(kindOf(record))).size);
}
