import { eq, sql } from "drizzle-orm";
import { Batcher } from "../../base/batcher.ts";
import { MINUTE, SECOND } from "../../base/time.ts";
import { TokenBucket } from "../../base/token-bucket.ts";
import { webhooks } from "../../storage/db/schema.ts";
import { call, inBackground, logFailure, query, type Runtime } from "../../storage/runtime.ts";
import { senderOf } from "./stub.ts";

const POLL_MS = 5 * SECOND;
/** A webhook is watched for before it is saved. The watch lasts at least this long, whatever D1 shows. */
const GRACE_MS = MINUTE;
/** The ceiling on what a run of changes costs D1 and the senders. */
const CHECKS = { perSecond: 2, burst: 5 };
const GRACE_ENDS_AT = "watchUntil";

/**
 * Wakes each webhook's sender when the audit log grows. It polls for as long as any webhook is enabled, since a
 * writer can die between its commit and its call, and since bans and release 0.1.0 make no call.
 */
export class AuditWatcher {
  readonly #storage: DurableObjectStorage;
  readonly #runtime: () => Runtime;
  /** The newest entry that each sender was woken for. Losing this costs one needless wake each. */
  #told = new Map<string, string | null>();
  readonly #pace = new TokenBucket(CHECKS.perSecond, CHECKS.burst);
  readonly #checks = new Batcher<never, boolean>(() => this.#check(), {
    mostItems: Infinity,
    delayMs: () => this.#pace.waitMs(Date.now()),
  });

  constructor(storage: DurableObjectStorage, runtime: () => Runtime) {
    this.#storage = storage;
    this.#runtime = runtime;
  }

  get #graceEndsAt(): number {
    return this.#storage.kv.get<number>(GRACE_ENDS_AT) ?? 0;
  }

  get isActive(): boolean {
    return this.#graceEndsAt > 0;
  }

  async watch(): Promise<void> {
    const now = Date.now();
    // Twice the grace, so that a run of changes writes this once a minute.
    if (this.#graceEndsAt < now + GRACE_MS) this.#storage.kv.put(GRACE_ENDS_AT, now + 2 * GRACE_MS);
    if (((await this.#storage.getAlarm()) ?? 0) < now) await this.#storage.setAlarm(now + POLL_MS);
    inBackground(this.#runtime(), this.#checks.add([]));
  }

  async alarm(): Promise<void> {
    // First, so that no fault below can end the polling.
    await this.#storage.setAlarm(Date.now() + POLL_MS);
    const startedAt = Date.now();
    const runtime = this.#runtime();
    try {
      const hasWebhooks = await this.#checks.add([]);
      if (hasWebhooks || startedAt < this.#graceEndsAt) return;
      await Promise.all([this.#storage.deleteAlarm(), this.#storage.deleteAll()]);
    } catch (error) {
      logFailure(runtime, error);
    }
  }

  /** Gives whether any webhook is enabled. */
  async #check(): Promise<boolean> {
    this.#pace.take(Date.now());
    const runtime = this.#runtime();
    const newest = sql<string | null>`(select entry.id from audit_log as entry order by entry.seq desc limit 1)`;
    const enabled = await query(
      runtime,
      runtime.db
        .select({ id: webhooks.id, newest: newest.as("newest") })
        .from(webhooks)
        .where(eq(webhooks.enabled, true)),
    );
    const behind = enabled.filter(({ id, newest }) => this.#told.get(id) !== newest);
    this.#told = new Map(enabled.map(({ id, newest }) => [id, newest]));
    // Not awaited, so that an object that is slow to answer holds up no other. The next check tries it again.
    for (const { id } of behind) {
      call(runtime, "Durable Object", senderOf(runtime.env, id).wakeWebhook(id)).catch((error: unknown) => {
        this.#told.delete(id);
        logFailure(runtime, error);
      });
    }
    return enabled.length > 0;
  }
}
