/** The bindings. Settings sit beside them in the same object and are read by config.ts. */
export interface Env {
  KEYWARD_DB: D1Database;
  KEYWARD_KV: KVNamespace;
  KEYWARD_LIMITER: DurableObjectNamespace;
  KEYWARD_FEED: DurableObjectNamespace;
  UPSTREAM?: Fetcher;
}
