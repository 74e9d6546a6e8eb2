import { isTouched, type Tag, tagsOf } from "../changes.ts";
import type { State } from "../db/read-state.ts";
import type { Fact, Rules } from "../facts.ts";

/** What a replica has read from D1, and until when it may answer from that. Times are by its own clock. */
export interface Lease {
  state: State;
  readAt: number;
  until: number;
  /** Set for a while after the isolates' lease was lowered. */
  longerIsolateLease?: { ms: number; until: number };
}

const MOST_FACTS = 20_000;
/** In characters. A stored value may be 2 MB, and the rules can be several times that. */
const RULES_CHUNK = 500_000;

/**
 * A replica's storage. It is all written before any answer leaves the object, so a replica that is evicted
 * neither forgets what it was told nor needs D1 to start again. A failed write resets the object.
 */
export class ReplicaStore {
  readonly #storage: DurableObjectStorage;
  #lease: Lease | undefined;
  #rules: Rules | undefined;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
    storage.sql.exec(
      "create table if not exists facts (cache_key text primary key, tags text not null, json text not null)",
    );
    this.#lease = storage.kv.get<Lease>("lease");
    const chunks = [...storage.kv.list<string>({ prefix: "rules:" })].map(([, chunk]) => chunk);
    if (chunks.length > 0) this.#rules = JSON.parse(chunks.join(""));
  }

  get lease(): Lease | undefined {
    return this.#lease;
  }

  /** Most checks of D1 find nothing new. Those are kept in memory only, since the stored lease is still sound. */
  setLease(lease: Lease | undefined, mode?: "in memory"): void {
    this.#lease = lease;
    if (!lease) this.#storage.kv.delete("lease");
    else if (!mode) this.#storage.kv.put("lease", lease);
  }

  get rules(): Rules | undefined {
    return this.#rules;
  }

  setRules(rules: Rules): void {
    if (rules.version === this.#rules?.version) return;
    const { kv } = this.#storage;
    for (const [name] of [...kv.list({ prefix: "rules:" })]) kv.delete(name);
    const json = JSON.stringify(rules);
    for (let start = 0; start < json.length; start += RULES_CHUNK) {
      kv.put(`rules:${String(start).padStart(9, "0")}`, json.slice(start, start + RULES_CHUNK));
    }
    this.#rules = rules;
  }

  factJson(cacheKey: string): string | undefined {
    return this.#storage.sql.exec<{ json: string }>("select json from facts where cache_key = ?", cacheKey).toArray()[0]
      ?.json;
  }

  /** Leaves out the facts that `changed` has made stale, and forgets the oldest past the capacity. */
  addFacts(facts: Map<string, Fact>, changed: Set<Tag>): void {
    const { sql } = this.#storage;
    for (const [cacheKey, fact] of facts) {
      if (isTouched(cacheKey, fact, changed)) continue;
      const tags = ` ${tagsOf(cacheKey, fact).join(" ")} `;
      sql.exec("insert or ignore into facts values (?, ?, ?)", cacheKey, tags, JSON.stringify(fact));
    }
    if (facts.size > 0) sql.exec("delete from facts where rowid <= (select max(rowid) from facts) - ?", MOST_FACTS);
  }

  dropFacts(changed: Set<Tag>): void {
    const tags = [...changed].filter((tag) => tag !== "rules").map((tag) => ` ${tag} `);
    if (tags.length === 0) return;
    const touched = "exists (select 1 from json_each(?) where instr(tags, value))";
    this.#storage.sql.exec(`delete from facts where ${touched}`, JSON.stringify(tags));
  }
}
