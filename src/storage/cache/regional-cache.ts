// A replica's work: it answers its region's isolates under a long lease, which writers break by telling it of each change.
import { Batcher } from "../../base/batcher.ts";
import { BoundedMap } from "../../base/bounded-map.ts";
import { parseKey } from "../../base/key-format.ts";
import { SECOND } from "../../base/time.ts";
import { TokenBucket } from "../../base/token-bucket.ts";
import { type Tag, tagsSince } from "../changes.ts";
import { readState, type State, type StateRead } from "../db/read-state.ts";
import { grantedLeaseMs, registrationStatements } from "../db/replica-leases.ts";
import { cacheKeyOf, type FactQuery, type Rules } from "../facts.ts";
import { inBackground, logFailure, type Runtime } from "../runtime.ts";
import type { ChangeNotice, ReplicaAnswer, ReplicaRequest } from "./replica-protocol.ts";
import { type Lease, ReplicaStore } from "./replica-store.ts";

/** How often a replica with traffic checks D1 for a change that nobody told it of. */
export const VERSION_CHECK_MS = 5 * SECOND;
/** The ceiling on what wrong keys cost D1: batches that hold a miss, and the requests in each. */
const MISS_BATCHES = { perSecond: 10, burst: 5, mostRequests: 1000 };
const MOST_REMEMBERED_MISSES = 10_000;
const EVERYTHING: Set<Tag> = new Set(["credentials"]);

type Sync = StateRead & { until: number };

function answerOf(
  request: ReplicaRequest,
  { state, until }: Pick<Lease, "state" | "until">,
  rules: Rules,
  facts: ReplicaAnswer["facts"],
): ReplicaAnswer {
  const { version, rulesVersion } = request.known;
  return {
    state: version === state.version ? { ...state, changes: undefined } : state,
    rules: rulesVersion === rules.version ? undefined : rules,
    facts,
    // No isolate's lease may outlast the replica's, which is all that a writer knows of.
    leaseMs: Math.min(state.leaseMs, until - Date.now()),
  };
}

export class RegionalCache {
  readonly #runtime: Runtime;
  readonly #id: string;
  readonly #store: ReplicaStore;
  readonly #missBatches = new TokenBucket(MISS_BATCHES.perSecond, MISS_BATCHES.burst);
  readonly #batcher = new Batcher<ReplicaRequest, Sync>((requests) => this.#sync(requests), {
    mostItems: MISS_BATCHES.mostRequests,
    delayMs: () => this.#missBatches.waitMs(Date.now()),
  });
  /** Texts that only an import could make into keys, such as the upstream's own tokens. An import is a change. */
  #misses = new BoundedMap<true>(MOST_REMEMBERED_MISSES);
  #checkedAt = 0;
  #noticesReceived = 0;
  #foundUntoldChange = false;

  constructor(runtime: Runtime, id: string, storage: DurableObjectStorage) {
    this.#runtime = runtime;
    this.#id = id;
    this.#store = new ReplicaStore(storage);
  }

  async read(request: ReplicaRequest): Promise<ReplicaAnswer | undefined> {
    const cached = this.#answerFromStore(request);
    if (cached && request.queries.every((query) => cached.facts.some(([cacheKey]) => cacheKey === cacheKeyOf(query)))) {
      if (
        Date.now() - Math.max(this.#checkedAt, this.#store.lease?.readAt ?? 0) >=
        Math.min(VERSION_CHECK_MS, request.leaseMs / 3)
      )
        this.#checkVersion(request);
      return cached;
    }
    try {
      // Answered from this one read alone, so that every fact belongs to the version that is sent with it.
      const read = await this.#batcher.add([request]);
      const facts = [...request.queries, ...request.optional]
        .map(cacheKeyOf)
        .map((cacheKey): [string, string | null] => {
          const fact = read.facts.get(cacheKey);
          return [cacheKey, fact ? JSON.stringify(fact) : null];
        });
      return answerOf(request, read, read.rules, facts);
    } catch (error) {
      logFailure(this.#runtime, error);
      return this.#answerFromStore(request);
    }
  }

  /** Notices can arrive late, twice or out of order. Each carries the recent changes, so it also covers any that was lost. */
  invalidate(notice: ChangeNotice): void {
    this.#noticesReceived++;
    const { lease } = this.#store;
    if (!lease || tagsSince(lease.state, notice.version)) return;
    const changed = tagsSince(notice, lease.state.version);
    this.#drop(changed);
    // With no chain between the two versions, it cannot be told which is newer.
    this.#store.setLease(
      changed
        ? { ...lease, state: { ...lease.state, ...notice } }
        : { ...lease, state: { ...lease.state, version: "", changes: [] }, until: 0 },
    );
  }

  #answerFromStore(request: ReplicaRequest): ReplicaAnswer | undefined {
    const { lease, rules } = this.#store;
    if (!lease || rules?.version !== lease.state.rulesVersion) return undefined;
    // The setting may have been lowered since the lease was taken.
    const until = Math.min(lease.until, lease.readAt + request.leaseMs);
    if (Date.now() >= until) return undefined;
    const facts = [...request.queries, ...request.optional]
      .map(cacheKeyOf)
      .flatMap((cacheKey): ReplicaAnswer["facts"] => {
        const json = this.#misses.get(cacheKey) ? null : this.#store.factJson(cacheKey);
        return json === undefined ? [] : [[cacheKey, json]];
      });
    return answerOf(request, { state: lease.state, until }, rules, facts);
  }

  #checkVersion(request: ReplicaRequest): void {
    this.#checkedAt = Date.now();
    inBackground(this.#runtime, this.#batcher.add([{ ...request, queries: [], optional: [] }]));
  }

  async #sync(requests: ReplicaRequest[]): Promise<Sync> {
    const latest = requests.at(-1) as ReplicaRequest;
    const wanted = new Map(
      requests.flatMap(({ queries, optional }) => [...queries, ...optional]).map((query) => [cacheKeyOf(query), query]),
    );
    const { lease, rules } = this.#store;
    const registration = registrationStatements(this.#runtime.db, {
      id: this.#id,
      region: latest.region,
      leaseMs: latest.leaseMs,
      isolateLeaseMs: isolateLeaseMs(lease),
      appliedVersion: this.#foundUntoldChange ? lease?.state.version : undefined,
    });
    const noticesBefore = this.#noticesReceived;
    this.#checkedAt = Date.now();
    this.#missBatches.take(this.#checkedAt);
    const read = await readState(this.#runtime, rules, [...wanted.values()], registration);
    if (read.facts.size === wanted.size) this.#missBatches.giveBack();
    const sync = { ...read, until: read.readAt + grantedLeaseMs(read.results) };

    const before = this.#store.lease?.state.version;
    this.#keep(sync, wanted, this.#noticesReceived > noticesBefore);
    this.#foundUntoldChange = before !== undefined && before !== this.#store.lease?.state.version;
    if (this.#foundUntoldChange) this.#checkVersion(latest);
    return sync;
  }

  /** Stores what was read. A notice that arrived during the read may be newer than it, and must not be undone. */
  #keep({ state, rules, facts, readAt, until }: Sync, wanted: Map<string, FactQuery>, wasNotified: boolean): void {
    const { lease } = this.#store;
    const caughtUp = lease && tagsSince(state, lease.state.version);
    const staleTags = caughtUp || !wasNotified ? new Set<Tag>() : lease && tagsSince(lease.state, state.version);
    if (!staleTags) return;

    let next: State = state;
    if (lease && staleTags.size > 0) {
      const { version, changes, rulesVersion, hasImportedKeys } = lease.state;
      next = { ...state, version, changes, rulesVersion, hasImportedKeys };
    } else this.#drop(caughtUp);
    const wasLowered = lease && state.leaseMs < lease.state.leaseMs;
    const longerIsolateLease = wasLowered
      ? { ms: isolateLeaseMs(lease), until: Date.now() + isolateLeaseMs(lease) }
      : lease?.longerIsolateLease;
    const isSame =
      lease && Math.abs(until - lease.until) < SECOND && JSON.stringify(next) === JSON.stringify(lease.state);
    this.#store.setLease({ state: next, readAt, until, longerIsolateLease }, isSame ? "in memory" : undefined);
    if (rules.version === next.rulesVersion) this.#store.setRules(rules);
    this.#store.addFacts(facts, staleTags);
    if (staleTags.has("credentials")) return;
    for (const [cacheKey, query] of wanted) {
      if (query.kind === "key" && !facts.has(cacheKey) && !parseKey(query.text)) this.#misses.set(cacheKey, true);
    }
  }

  /** With no tags, everything goes. The rules need no dropping, since they are used only under their own version. */
  #drop(changed: Set<Tag> = EVERYTHING): void {
    this.#store.dropFacts(changed);
    if (changed.has("credentials")) this.#misses = new BoundedMap(MOST_REMEMBERED_MISSES);
  }
}

function isolateLeaseMs(lease: Lease | undefined): number {
  const longer = lease?.longerIsolateLease;
  return Math.max(lease?.state.leaseMs ?? 0, longer && Date.now() < longer.until ? longer.ms : 0);
}
