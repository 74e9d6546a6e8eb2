import { once } from "node:events";
import type { Miniflare } from "miniflare";

type Send = (method: string, params?: object) => Promise<Record<string, unknown>>;

/** Talks to one Worker's V8 inspector. Launch with `inspectorPort: 0`. */
export async function inspect<Result>(
  miniflare: Miniflare,
  name: string,
  work: (send: Send) => Promise<Result>,
): Promise<Result> {
  const socket = new WebSocket(`${(await miniflare.getInspectorURL()).origin}/core:user:${name}`);
  await once(socket, "open");
  const waiting: ((result: Record<string, unknown>) => void)[] = [];
  socket.addEventListener("message", ({ data }) => {
    const { id, result } = JSON.parse(data);
    waiting[id]?.(result);
  });
  try {
    return await work(
      (method, params) =>
        new Promise((resolve) => socket.send(JSON.stringify({ id: waiting.push(resolve) - 1, method, params }))),
    );
  } finally {
    socket.close();
  }
}

/** The megabytes that an isolate's heap holds once its garbage is gone. */
export function liveHeapMb(miniflare: Miniflare, name: string): Promise<number> {
  return inspect(miniflare, name, async (send) => {
    // Taking a snapshot forces a full collection.
    await send("HeapProfiler.takeHeapSnapshot");
    return Number((await send("Runtime.getHeapUsage")).usedSize) / 2 ** 20;
  });
}

interface SampledNode {
  selfSize: number;
  children: SampledNode[];
}

/** The bytes that an isolate allocates during `work`, garbage included. An estimate, from V8's sampling. */
export function allocatedBytes(miniflare: Miniflare, name: string, work: () => Promise<unknown>): Promise<number> {
  const sizeOf = ({ selfSize, children }: SampledNode): number =>
    children.reduce((sum, child) => sum + sizeOf(child), selfSize);
  return inspect(miniflare, name, async (send) => {
    const collected = { includeObjectsCollectedByMajorGC: true, includeObjectsCollectedByMinorGC: true };
    await send("HeapProfiler.startSampling", { samplingInterval: 16_384, ...collected });
    await work();
    const { profile } = await send("HeapProfiler.stopSampling");
    return sizeOf((profile as { head: SampledNode }).head);
  });
}

interface Profile {
  nodes: { id: number; callFrame: { functionName: string } }[];
  samples: number[];
  timeDeltas: number[];
}

const SAMPLING_INTERVAL_US = 100;

/** When one isolate was busy during `work`, and for how long, its garbage collection included. An estimate, from V8's sampling. */
export function cpuSamples(
  miniflare: Miniflare,
  name: string,
  work: () => Promise<unknown>,
): Promise<{ atMs: number; busyMs: number }[]> {
  return inspect(miniflare, name, async (send) => {
    await send("Profiler.enable");
    await send("Profiler.setSamplingInterval", { interval: SAMPLING_INTERVAL_US });
    await send("Profiler.start");
    await work();
    const { nodes, samples, timeDeltas } = (await send("Profiler.stop")).profile as Profile;
    const outside = nodes.filter(({ callFrame }) => /^\((idle|program)\)$/.test(callFrame.functionName));
    let atMs = 0;
    return timeDeltas.flatMap((us, index) => {
      atMs += us / 1000;
      // A long gap before a sample is time in which something else ran.
      const busyMs = Math.min(us, 3 * SAMPLING_INTERVAL_US) / 1000;
      return outside.some(({ id }) => id === samples[index]) ? [] : [{ atMs, busyMs }];
    });
  });
}
