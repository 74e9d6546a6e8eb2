import { BoundedMap } from "../../base/bounded-map.ts";
import type { Statement } from "../db/client.ts";
import { perIsolate, type Runtime } from "../runtime.ts";
import { leasedSnapshot, readSnapshot, type Snapshot } from "./snapshot.ts";

export interface Plan<Value, Rows = unknown> {
  statement: Statement & PromiseLike<Rows>;
  /** Undefined is a miss, which is never cached, so that a new key works at once. */
  resolve(rows: Rows, snapshot: Snapshot): Value | undefined | Promise<Value | undefined>;
}

/** A fact in D1 that may be cached under the lease. */
export interface Lookup<Value> {
  /** Unique across all kinds of lookup, and never a secret. */
  cacheKey: string;
  plan(): Plan<Value> | Promise<Plan<Value>>;
}

/** Ties `resolve` to the statement's row type. */
export function plan<Value, Rows>(given: Plan<Value, Rows>): Plan<Value> {
  return given;
}

interface Entry {
  /** The version read in the entry's own batch: a slow read must not pass for a later one. */
  version: string;
  value: unknown;
  size: number;
}

/** In characters of JSON, since one key with many scopes can outweigh a hundred plain ones. */
const CACHE_CAPACITY = 6_000_000;

const cacheOf = perIsolate(() => new BoundedMap<Entry>(CACHE_CAPACITY, (entry) => entry.size));

/** One request's view of D1: cached facts while the lease lasts, otherwise as few round trips as it can. */
export class Reader {
  readonly runtime: Runtime;
  #snapshot: Snapshot | undefined;
  #lastRead: { cacheKey: string; value: unknown } | undefined;

  /** With `uncached`, the first answer comes from D1 whatever this isolate holds. */
  constructor(runtime: Runtime, mode?: "uncached") {
    this.runtime = runtime;
    this.#snapshot = mode ? undefined : leasedSnapshot(runtime);
  }

  /** If D1 must be asked, the `expected` lookup rides along. */
  async snapshot(expected?: () => Promise<Lookup<unknown> | undefined>): Promise<Snapshot> {
    if (!this.#snapshot) {
      const lookup = await expected?.();
      if (lookup) await this.find(lookup);
    }
    this.#snapshot ??= (await readSnapshot(this.runtime)).snapshot;
    return this.#snapshot;
  }

  cached<Value>(cacheKey: string): Value | undefined {
    const entry = cacheOf(this.runtime).get(cacheKey);
    return entry && entry.version === this.#snapshot?.version ? (entry.value as Value) : undefined;
  }

  async find<Value>({ cacheKey, plan: makePlan }: Lookup<Value>): Promise<Value | undefined> {
    if (this.#lastRead?.cacheKey === cacheKey) return this.#lastRead.value as Value | undefined;
    const cached = this.cached<Value>(cacheKey);
    if (cached !== undefined) return cached;

    const { statement, resolve } = await makePlan();
    const { snapshot, rows } = await readSnapshot(this.runtime, statement);
    const value = await resolve(rows, snapshot);
    if (value !== undefined) {
      const size = cacheKey.length + JSON.stringify(value).length;
      cacheOf(this.runtime).set(cacheKey, { version: snapshot.version, value, size });
    }
    this.#snapshot = snapshot;
    this.#lastRead = { cacheKey, value };
    return value;
  }
}
