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
