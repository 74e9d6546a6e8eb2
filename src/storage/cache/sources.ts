// Where an isolate gets its lease and its facts: from its region's replica if it can, and otherwise from D1.
import { fail } from "../../base/errors.ts";
import type { Region } from "../../base/region.ts";
import { SECOND } from "../../base/time.ts";
import { TokenBucket } from "../../base/token-bucket.ts";
import { readState, type State } from "../db/read-state.ts";
import { matchesSettings, recordSettings, requireSameSalt } from "../db/setup.ts";
import { cacheKeyOf, type Fact, type FactQuery, type Snapshot } from "../facts.ts";
import { logFailure, perIsolate, RETRY_AFTER_FAULT_SECONDS, type Runtime } from "../runtime.ts";
import { callReplica } from "./replica-protocol.ts";

export interface FactRequest {
  queries: FactQuery[];
  /** Wanted only if they cost no further round trip. */
  optional?: FactQuery[];
  /** This isolate has not seen some of `queries` before, so they may be guesses. */
  unfamiliar?: boolean;
  /** Skips the replica. */
  direct?: boolean;
}

export interface Fetched {
  snapshot: Snapshot;
  /** By cache key, with undefined where nothing matches. An optional query may have no entry. */
  facts: Map<string, Fact | undefined>;
}

/** After a replica fails and D1 answers in its place, the isolate leaves it alone for this long. */
const REPLICA_PAUSE_MS = 5 * SECOND;
/** A flood that overloads a replica must not land on D1 instead. */
const FALLBACK_MISSES = { perSecond: 5, burst: 20 };

const memoryOf = perIsolate(() => ({
  /** Set once the stored setup has been checked against this isolate's settings. */
  saltCheck: undefined as string | undefined,
  /** An isolate never moves, so the first location that it sees also serves calls that have none. */
  region: undefined as Region | undefined,
  replicaPausedUntil: 0,
  fallbackMisses: new TokenBucket(FALLBACK_MISSES.perSecond, FALLBACK_MISSES.burst),
}));

/** This isolate's replica, unless replicas are off or it has just failed. */
export function replicaOf(runtime: Runtime): { namespace: DurableObjectNamespace; region: Region } | undefined {
  const namespace = runtime.env.KEYWARD_REPLICA;
  const memory = memoryOf(runtime);
  if (!namespace || runtime.settings.replicaLeaseMs === 0 || Date.now() < memory.replicaPausedUntil) return undefined;
  memory.region = runtime.region?.() ?? memory.region;
  return { namespace, region: memory.region ?? "anywhere" };
}

function snapshotOf(
  runtime: Runtime,
  state: State,
  rules: Snapshot["rules"],
  readAt: number,
  leaseMs: number,
): Snapshot {
  const { version, changes, seed, hasImportedKeys } = state;
  // Writers wait out the stored lease, which another deployment may have lowered.
  return {
    version,
    changes,
    rules,
    seed,
    hasImportedKeys,
    readAt,
    freshUntil: readAt + Math.min(runtime.settings.leaseMs, leaseMs),
  };
}

async function fromDatabase(runtime: Runtime, known: Snapshot | undefined, request: FactRequest): Promise<Fetched> {
  const memory = memoryOf(runtime);
  const queries = [...request.queries, ...(request.optional ?? [])];
  let read = await readState(runtime, known?.rules, queries);
  if (read.state.saltCheck !== memory.saltCheck) {
    await requireSameSalt(runtime, read.state);
    if (!(await matchesSettings(runtime, read.state))) {
      await recordSettings(runtime, read.state);
      read = await readState(runtime, read.rules, queries);
      await requireSameSalt(runtime, read.state);
    }
    memory.saltCheck = read.state.saltCheck ?? undefined;
  }
  const { state, rules, facts, readAt } = read;
  return {
    snapshot: snapshotOf(runtime, state, rules, readAt, state.leaseMs),
    facts: new Map(queries.map(cacheKeyOf).map((cacheKey) => [cacheKey, facts.get(cacheKey)])),
  };
}

/** Undefined when D1 must be asked after all: the replica lacks an answer, or this isolate's settings are not recorded. */
async function fromReplica(
  runtime: Runtime,
  { namespace, region }: NonNullable<ReturnType<typeof replicaOf>>,
  known: Snapshot | undefined,
  { queries, optional = [] }: FactRequest,
): Promise<Fetched | undefined> {
  const memory = memoryOf(runtime);
  const request = {
    region,
    leaseMs: runtime.settings.replicaLeaseMs,
    queries,
    optional,
    known: { version: known?.version, rulesVersion: known?.rules.version },
  };
  const readAt = Date.now();
  const answer = await callReplica(runtime, namespace, region, (replica) => replica.read(request));
  const rules = answer?.rules ?? known?.rules;
  if (!answer || !rules) return undefined;
  const facts = new Map(
    answer.facts.map(([cacheKey, json]) => [cacheKey, json === null ? undefined : (JSON.parse(json) as Fact)]),
  );
  if (!queries.every((query) => facts.has(cacheKeyOf(query)))) return undefined;
  const state = { ...answer.state, changes: answer.state.changes ?? known?.changes ?? [] };
  if (state.saltCheck !== memory.saltCheck) {
    if (!(await matchesSettings(runtime, state))) return undefined;
    memory.saltCheck = state.saltCheck ?? undefined;
  }
  return { snapshot: snapshotOf(runtime, state, rules, readAt, answer.leaseMs), facts };
}

/** Reads D1 in place of a replica. Only reads that find nothing use up the allowance. */
async function fallBack(
  runtime: Runtime,
  known: Snapshot | undefined,
  { queries, unfamiliar }: FactRequest,
): Promise<Fetched> {
  const { fallbackMisses } = memoryOf(runtime);
  if (unfamiliar && fallbackMisses.waitMs(Date.now()) > 0) {
    fail("unavailable", "Too many unknown keys are being looked up. Try again.", RETRY_AFTER_FAULT_SECONDS);
  }
  if (unfamiliar) fallbackMisses.take(Date.now());
  const fetched = await fromDatabase(runtime, known, { queries });
  if (unfamiliar && [...fetched.facts.values()].every(Boolean)) fallbackMisses.giveBack();
  return fetched;
}

/** Takes a new lease, and reads the facts under it. */
export async function fetchFacts(
  runtime: Runtime,
  known: Snapshot | undefined,
  request: FactRequest,
): Promise<Fetched> {
  const { env, settings } = runtime;
  if (request.direct || !env.KEYWARD_REPLICA || settings.replicaLeaseMs === 0)
    return fromDatabase(runtime, known, request);
  const memory = memoryOf(runtime);
  const replica = replicaOf(runtime);
  let failed = false;
  try {
    const fetched = replica && (await fromReplica(runtime, replica, known, request));
    if (fetched) return fetched;
  } catch (error) {
    logFailure(runtime, error);
    failed = true;
  }
  try {
    // A first read records the settings, however many requests race for it.
    const isFirst = memory.saltCheck === undefined && replica && !failed;
    const fetched = await (isFirst ? fromDatabase : fallBack)(runtime, known, request);
    if (failed) memory.replicaPausedUntil = Date.now() + REPLICA_PAUSE_MS;
    return fetched;
  } catch (error) {
    memory.replicaPausedUntil = 0;
    throw error;
  }
}
