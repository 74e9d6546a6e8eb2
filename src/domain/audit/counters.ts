// Each isolate counts in memory and hands its counts on every few seconds, so that a request writes nothing.
import { floorTo, HOUR, SECOND, sleep } from "../../base/time.ts";
import { callReplica } from "../../storage/cache/replica-protocol.ts";
import { replicaOf } from "../../storage/cache/sources.ts";
import { newCallId } from "../../storage/objects.ts";
import { inBackground, logFailure, perIsolate, type Runtime } from "../../storage/runtime.ts";
import type { RequestBuffer } from "../requests/buffer.ts";
import { CountBuffer, type Counts, type Incident } from "./counts.ts";
import { saveCounts } from "./save-counts.ts";

/** A replica, which saves the counts of its whole region together. */
export interface CountCollector {
  /** With `urgent`, all that it holds is in D1 when the call returns. */
  collect(callId: string, counts: Counts, urgent: boolean): Promise<void>;
}

const FIRST_FLUSH_MS = SECOND;
export const FLUSH_INTERVAL_MS = 5 * SECOND;
/** A waiting flush dies with its request; after this long another request takes over. */
const FLUSH_OVERDUE_MS = 5 * SECOND;

const memoryOf = perIsolate(() => ({
  buffer: new CountBuffer(),
  /** When the flush that is waiting will run, or when the last one did. */
  flushAt: 0,
  waiting: false,
}));

async function flush(runtime: Runtime, urgent: boolean): Promise<void> {
  const counts = memoryOf(runtime).buffer.take();
  const replica = replicaOf(runtime);
  if (!replica) return saveCounts(runtime, counts);
  if (!urgent && counts.uses.length + counts.incidents.length === 0 && !counts.requests) return;
  const callId = newCallId();
  const collect = (collector: CountCollector) => collector.collect(callId, counts, urgent);
  await callReplica(runtime, replica.namespace, replica.region, collect).catch((error: unknown) =>
    logFailure(runtime, error),
  );
}

/** Saves what this isolate and its replica have gathered, for a caller who is about to read the counts. */
export function flushCounters(runtime: Runtime): Promise<void> {
  return flush(runtime, true);
}

function bufferToFlush(runtime: Runtime, now: number): CountBuffer {
  const memory = memoryOf(runtime);
  if (!memory.waiting || now > memory.flushAt + FLUSH_OVERDUE_MS) {
    memory.waiting = true;
    memory.flushAt = Math.max(now + FIRST_FLUSH_MS, memory.flushAt + FLUSH_INTERVAL_MS);
    const flushing = sleep(memory.flushAt - now).then(() => {
      memory.waiting = false;
      return flush(runtime, false);
    });
    inBackground(runtime, flushing);
  }
  return memory.buffer;
}

/** What is added to it now goes with the next flush. */
export function requestBuffer(runtime: Runtime): RequestBuffer {
  return bufferToFlush(runtime, Date.now()).requests;
}

export function countUse(runtime: Runtime, keyId: string, allowed: boolean): void {
  const now = Date.now();
  const use = {
    keyId,
    hour: floorTo(now, HOUR),
    allowed: Number(allowed),
    refused: Number(!allowed),
    lastAllowedAt: allowed ? now : 0,
  };
  bufferToFlush(runtime, now).addUse(use);
}

export function countIncident(runtime: Runtime, kind: Incident["kind"], source: string, ip: string): void {
  const now = Date.now();
  bufferToFlush(runtime, now).addIncident({ hour: floorTo(now, HOUR), kind, source, ip, count: 1 });
}
