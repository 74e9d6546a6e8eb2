import { BoundedMap } from "../../base/bounded-map.ts";
import { cacheKeyOf, type Fact, type FactQuery, type Facts, type FactTypes, type Snapshot } from "../facts.ts";
import { perIsolate, type Runtime } from "../runtime.ts";
import { leasedSnapshot, readSnapshot } from "./snapshot.ts";

interface Entry {
  /** The version read in the entry's own batch: a slow read must not pass for a later one. */
  version: string;
  fact: Fact;
  size: number;
}

/** In characters of JSON, since one key with many scopes can outweigh a hundred plain ones. */
const CACHE_CAPACITY = 6_000_000;

const cacheOf = perIsolate(() => new BoundedMap<Entry>(CACHE_CAPACITY, (entry) => entry.size));

/** Answers from the isolate's cache while its lease lasts, and otherwise in as few round trips as it can. */
export class CachedFacts implements Facts {
  readonly runtime: Runtime;
  #snapshot: Snapshot | undefined;
  /** What this request has read, misses included. */
  #read: Map<string, Fact | undefined> | undefined;

  /** With `uncached`, the first answer comes from D1 whatever this isolate holds. */
  constructor(runtime: Runtime, mode?: "uncached") {
    this.runtime = runtime;
    this.#snapshot = mode ? undefined : leasedSnapshot(runtime);
  }

  async snapshot(expected?: () => Promise<FactQuery[]>): Promise<Snapshot> {
    return this.#snapshot ?? this.#fetch((await expected?.()) ?? []);
  }

  async prefetch(queries: FactQuery[]): Promise<void> {
    const missing = queries.filter((query) => !this.#read?.has(cacheKeyOf(query)) && !this.cached(query));
    if (missing.length > 0) await this.#fetch(missing);
  }

  cached<Query extends FactQuery>(query: Query): FactTypes[Query["kind"]] | undefined {
    const cacheKey = cacheKeyOf(query);
    const entry = cacheOf(this.runtime).get(cacheKey);
    const fact = entry && entry.version === this.#snapshot?.version ? entry.fact : this.#read?.get(cacheKey);
    return fact as FactTypes[Query["kind"]] | undefined;
  }

  async find<Query extends FactQuery>(query: Query): Promise<FactTypes[Query["kind"]] | undefined> {
    await this.prefetch([query]);
    return this.cached(query);
  }

  async #fetch(queries: FactQuery[]): Promise<Snapshot> {
    const { snapshot, facts } = await readSnapshot(this.runtime, queries);
    this.#read ??= new Map();
    for (const cacheKey of queries.map(cacheKeyOf)) {
      const fact = facts.get(cacheKey);
      this.#read.set(cacheKey, fact);
      if (!fact) continue;
      const size = cacheKey.length + JSON.stringify(fact).length;
      cacheOf(this.runtime).set(cacheKey, { version: snapshot.version, fact, size });
    }
    this.#snapshot = snapshot;
    return snapshot;
  }
}
