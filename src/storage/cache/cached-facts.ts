import { BoundedMap } from "../../base/bounded-map.ts";
import { parseKey } from "../../base/key-format.ts";
import { isTouched, tagsSince } from "../changes.ts";
import { cacheKeyOf, type Fact, type FactQuery, type Facts, type FactTypes, type Snapshot } from "../facts.ts";
import { perIsolate, type Runtime } from "../runtime.ts";
import { leasedSnapshot, renewLease } from "./snapshot.ts";

interface Entry {
  /** A version at which the fact is known to hold. At first it is the one read with it, so that a slow read cannot pass for a later one. */
  version: string;
  fact: Fact;
  size: number;
}

/** In characters of JSON, since one key with many scopes can outweigh a hundred plain ones. */
const CACHE_CAPACITY = 6_000_000;

const cacheOf = perIsolate(() => new BoundedMap<Entry>(CACHE_CAPACITY, (entry) => entry.size));

/** An entry from an older version still holds if none of the changes since has touched it. */
function isCurrent(cacheKey: string, entry: Entry, snapshot: Snapshot): boolean {
  if (entry.version === snapshot.version) return true;
  if (isTouched(cacheKey, entry.fact, tagsSince(snapshot, entry.version))) return false;
  entry.version = snapshot.version;
  return true;
}

/** Answers from the isolate's cache while its lease lasts, and otherwise in as few round trips as it can. */
export class CachedFacts implements Facts {
  readonly runtime: Runtime;
  #snapshot: Snapshot | undefined;
  /** What this request has read, misses included. */
  #read: Map<string, Fact | undefined> | undefined;

  readonly #direct: boolean;

  /** With `uncached`, every answer comes from D1, whatever this isolate and its replica hold. */
  constructor(runtime: Runtime, mode?: "uncached") {
    this.runtime = runtime;
    this.#direct = mode === "uncached";
    this.#snapshot = mode ? undefined : leasedSnapshot(runtime);
  }

  async snapshot(expected?: () => Promise<FactQuery[]>): Promise<Snapshot> {
    if (this.#snapshot) return this.#snapshot;
    const all = (await expected?.()) ?? [];
    // Text of another shape may be the upstream's own token on a public route, which must not wait for D1.
    const isSurelyOurs = (query: FactQuery): boolean => query.kind !== "key" || parseKey(query.text) !== undefined;
    return this.#fetch(
      all.filter(isSurelyOurs),
      all.filter((query) => !isSurelyOurs(query)),
    );
  }

  cached<Query extends FactQuery>(query: Query): FactTypes[Query["kind"]] | undefined {
    const cacheKey = cacheKeyOf(query);
    const entry = cacheOf(this.runtime).get(cacheKey);
    const fact =
      entry && this.#snapshot && isCurrent(cacheKey, entry, this.#snapshot) ? entry.fact : this.#read?.get(cacheKey);
    return fact as FactTypes[Query["kind"]] | undefined;
  }

  async find<Query extends FactQuery>(query: Query): Promise<FactTypes[Query["kind"]] | undefined> {
    const cached = this.cached(query);
    if (cached || this.#read?.has(cacheKeyOf(query))) return cached;
    await this.#fetch([query]);
    return this.cached(query);
  }

  async #fetch(queries: FactQuery[], optional?: FactQuery[]): Promise<Snapshot> {
    const cache = cacheOf(this.runtime);
    const unfamiliar = queries.some((query) => !cache.get(cacheKeyOf(query)));
    const { snapshot, facts } = await renewLease(this.runtime, { queries, optional, unfamiliar, direct: this.#direct });
    this.#read ??= new Map();
    for (const [cacheKey, fact] of facts) {
      this.#read.set(cacheKey, fact);
      if (fact)
        cache.set(cacheKey, { version: snapshot.version, fact, size: cacheKey.length + JSON.stringify(fact).length });
    }
    this.#snapshot = snapshot;
    return snapshot;
  }
}
