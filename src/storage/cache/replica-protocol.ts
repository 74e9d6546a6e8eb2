// A replica can run older code than its caller for minutes after a deploy: only ever add optional fields.
import type { Region } from "../../base/region.ts";
import type { State } from "../db/read-state.ts";
import type { FactQuery, Rules } from "../facts.ts";
import { callWithRetries } from "../objects.ts";
import type { Runtime } from "../runtime.ts";

export interface ReplicaRequest {
  region: Region;
  /** The caller's REPLICA_LEASE_SECONDS, in milliseconds. */
  leaseMs: number;
  queries: FactQuery[];
  /** Wanted only if they cost no D1 read. */
  optional: FactQuery[];
  /** What the caller holds already, and need not be sent again. */
  known: { version?: string; rulesVersion?: string };
}

export interface ReplicaAnswer {
  state: Omit<State, "changes"> & Partial<Pick<State, "changes">>;
  rules?: Rules;
  /** By cache key: a fact as JSON, or null where nothing matches. A query that could not be answered is left out. */
  facts: [cacheKey: string, json: string | null][];
  /** How long the caller may use all this, counted from when it asked. */
  leaseMs: number;
}

/** What a writer tells the replicas once its change is saved. */
export type ChangeNotice = Pick<State, "version" | "changes" | "rulesVersion" | "hasImportedKeys">;

export interface ReplicaStub {
  /** Undefined when the replica has no lease and cannot get one. */
  read(request: ReplicaRequest): Promise<ReplicaAnswer | undefined>;
  /** Gives the replica's id, since two Workers on one database can each have a replica of this name. */
  invalidate(notice: ChangeNotice): Promise<string>;
}

/** Every method of a replica is safe to repeat. */
export function callReplica<Result, Stub = ReplicaStub>(
  runtime: Runtime,
  namespace: DurableObjectNamespace,
  region: Region,
  ask: (replica: Stub) => Promise<Result>,
): Promise<Result> {
  const options = region === "anywhere" ? undefined : { locationHint: region };
  return callWithRetries(runtime, () => ask(namespace.getByName(region, options) as unknown as Stub));
}
