// An isolate's own short lease.
import type { Snapshot } from "../facts.ts";
import { inBackground, perIsolate, type Runtime } from "../runtime.ts";
import { type FactRequest, type Fetched, fetchFacts } from "./sources.ts";

interface Memory {
  snapshot?: Snapshot;
  /** The snapshot whose renewal has been started. */
  renewing?: Snapshot;
  /** Until when D1 counts as having answered this isolate. */
  databaseAnsweredUntil?: number;
}

const memoryOf = perIsolate<Memory>(() => ({}));

/** Renews the lease. The facts belong to the returned version. */
export async function renewLease(runtime: Runtime, request: FactRequest = { queries: [] }): Promise<Fetched> {
  const memory = memoryOf(runtime);
  const fetched = await fetchFacts(runtime, memory.snapshot, request);
  if (!memory.snapshot || fetched.snapshot.readAt >= memory.snapshot.readAt) memory.snapshot = fetched.snapshot;
  return fetched;
}

/** The cached snapshot while its lease lasts. Past half of the lease, starts a renewal that no request waits for. */
export function leasedSnapshot(runtime: Runtime): Snapshot | undefined {
  const memory = memoryOf(runtime);
  const { snapshot } = memory;
  const now = Date.now();
  if (!snapshot || now >= snapshot.freshUntil) return undefined;
  if (now - snapshot.readAt > snapshot.freshUntil - now && memory.renewing !== snapshot) {
    memory.renewing = snapshot;
    inBackground(runtime, renewLease(runtime));
  }
  return snapshot;
}

export async function currentSnapshot(runtime: Runtime): Promise<Snapshot> {
  return leasedSnapshot(runtime) ?? (await renewLease(runtime)).snapshot;
}

/** Throws unless D1 itself has answered within a lease. A replica goes on answering without it. */
export async function requireDatabase(runtime: Runtime): Promise<void> {
  const memory = memoryOf(runtime);
  if (Date.now() < (memory.databaseAnsweredUntil ?? 0)) return;
  memory.databaseAnsweredUntil = (await renewLease(runtime, { queries: [], direct: true })).snapshot.freshUntil;
}
