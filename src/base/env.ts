/** The bindings. Settings sit beside them in the same object and are read by settings.ts. */
export interface Env {
  KEYWARD_DB: D1Database;
  KEYWARD_KV: KVNamespace;
  KEYWARD_LIMITER: DurableObjectNamespace;
  KEYWARD_FEED: DurableObjectNamespace;
  /** Without it, every isolate reads D1 itself. */
  KEYWARD_REPLICA?: DurableObjectNamespace;
  UPSTREAM?: Fetcher;
}
