import { eq } from "drizzle-orm";
import { log } from "../../base/log.ts";
import { DAY, SECOND, sleep } from "../../base/time.ts";
import { webhooks } from "../../storage/db/schema.ts";
import { logFailure, query, type Runtime } from "../../storage/runtime.ts";
import { afterAttempt, heldUntil, type Outage, retryGapMs } from "./backoff.ts";
import { type Delivery, DeliveryLog, type DeliveryPage, LOG_TABLE } from "./delivery-log.ts";
import { Intake } from "./intake.ts";
import { type Message, toMessage, type WebhookEvent } from "./message.ts";
import { post, REPLY_TIMEOUT_MS } from "./post.ts";
import { laneOf, QUEUE_TABLES, Queue, type QueuedMessage, RANKS } from "./queue.ts";
import type { WebhookRow } from "./record.ts";
import { saveHealth } from "./save-health.ts";

/** Cloudflare gives an invocation six connections, and D1 needs one. */
const MOST_AT_ONCE = 5;
/** The free plan gives an invocation 50 subrequests and 50 D1 queries. The next alarm takes what is left. */
const PER_ALARM = { attempts: 40, reads: 8 };
/** While an attempt is open, how often to look for an event that has become due. */
const LOOK_AGAIN_MS = 250;
const AFTER_FAULT_MS = 5 * SECOND;

const WEBHOOK_ID = "webhookId";
const HEALTH = "health";

/** An outage is of the webhook as it was at one revision. */
interface Health {
  revision: number;
  outage?: Outage;
}

/** Sends one webhook's events. Each has its own Durable Object, so a slow receiver holds up no other. */
export class WebhookSender {
  readonly #storage: DurableObjectStorage;
  readonly #runtime: () => Runtime;
  readonly #queue: Queue;
  readonly #intake: Intake;
  readonly #log: DeliveryLog;
  /** As last read. */
  #webhook: WebhookRow | undefined;
  /** D1 may hold something that has not been read. */
  #isBehind = false;

  constructor(storage: DurableObjectStorage, runtime: () => Runtime) {
    this.#storage = storage;
    this.#runtime = runtime;
    this.#queue = new Queue(storage);
    this.#intake = new Intake(storage, this.#queue);
    this.#log = new DeliveryLog(storage);
  }

  get #id(): string | undefined {
    return this.#storage.kv.get(WEBHOOK_ID);
  }

  get #health(): Health {
    return this.#storage.kv.get(HEALTH) ?? { revision: 0 };
  }

  get isActive(): boolean {
    return this.#id !== undefined;
  }

  /** Reads the webhook and its new events soon. */
  async wake(id: string, findsExpiringKeys = false): Promise<void> {
    this.#open(id);
    if (findsExpiringKeys) this.#intake.findExpiringKeys();
    this.#isBehind = true;
    await this.#ringBy(Date.now());
  }

  /** For events that D1 does not hold. A quota's are always taken: a key or an organization has only two a period. */
  async add(id: string, events: WebhookEvent[]): Promise<void> {
    this.#open(id);
    const taken = events.filter(({ type }) => laneOf(type) === "prompt" || this.#queue.hasRoom("bulk"));
    this.#reportLost(events.length - taken.length);
    this.#queue.add(this.#queue.unseen(taken).map(toMessage), Date.now());
    await this.#ringBy(Date.now());
  }

  sendNow(id: string, event: WebhookEvent): Promise<Delivery | undefined> {
    return this.#sendOutOfTurn(id, toMessage(event));
  }

  async resend(id: string, deliveryId: string): Promise<Delivery | undefined> {
    const message = this.isActive ? this.#log.messageOf(deliveryId) : undefined;
    return message && this.#sendOutOfTurn(id, message);
  }

  deliveries(limit: number, before?: number): DeliveryPage {
    return this.isActive ? this.#log.page(limit, before) : { items: [], total: 0, hasMore: false };
  }

  async alarm(): Promise<void> {
    try {
      this.#reportLost(this.#queue.prune(Date.now()));
      await this.#sendWhatIsDue();
      if (!this.#webhook) return await this.#erase();
      await this.#saveHealth();
      // The daily alarm prunes, and notices a deletion that the object was not told of.
      const dueAt = Math.min(Date.now() + DAY, ...this.#candidates([]).map(({ dueAt }) => dueAt));
      const hasMoreToRead = this.#isBehind || this.#intake.canResume;
      await this.#storage.setAlarm(hasMoreToRead ? Date.now() : Math.max(dueAt, Date.now()));
    } catch (error) {
      // The runtime would retry only six times.
      await this.#storage.setAlarm(Date.now() + AFTER_FAULT_MS);
      logFailure(this.#runtime(), error);
    }
  }

  #open(id: string): void {
    if (this.isActive) return;
    this.#storage.sql.exec(QUEUE_TABLES + LOG_TABLE);
    this.#storage.kv.put(WEBHOOK_ID, id);
  }

  async #erase(): Promise<void> {
    await Promise.all([this.#storage.deleteAlarm(), this.#storage.deleteAll()]);
  }

  async #ringBy(time: number): Promise<void> {
    if (((await this.#storage.getAlarm()) ?? Infinity) > time) await this.#storage.setAlarm(time);
  }

  #reportLost(count: number): void {
    if (count > 0) log(this.#runtime().settings, "warn", "webhook_events_dropped", { webhookId: this.#id, count });
  }

  /** An edit ends an outage, so that a mended URL is tried at once. */
  async #readWebhook(id: string): Promise<WebhookRow | undefined> {
    const runtime = this.#runtime();
    const [webhook] = await query(runtime, runtime.db.select().from(webhooks).where(eq(webhooks.id, id)));
    this.#webhook = webhook;
    if (!webhook) return undefined;
    this.#open(id);
    if (webhook.revision !== this.#health.revision) {
      this.#storage.kv.put(HEALTH, { revision: webhook.revision });
      this.#queue.makeAllDue(Date.now());
    }
    return webhook;
  }

  async #catchUp(): Promise<void> {
    this.#isBehind = false;
    const webhook = await this.#readWebhook(this.#id as string);
    if (webhook && (await this.#intake.read(this.#runtime(), webhook))) this.#isBehind = true;
  }

  async #saveHealth(): Promise<void> {
    const before = this.#webhook;
    const after = before && (await saveHealth(this.#runtime(), before, this.#health.outage));
    if (this.#webhook === before) this.#webhook = after;
  }

  /** The next event of each rank, with when it may be sent. */
  #candidates(open: string[]): (QueuedMessage & { dueAt: number })[] {
    if (!this.#webhook?.enabled) return [];
    const { outage } = this.#health;
    return Object.values(RANKS).flatMap((rank) => {
      const next = this.#queue.peek(rank, open);
      return next ? { ...next, dueAt: Math.max(next.dueAt, heldUntil(outage, rank, open.length > 0)) } : [];
    });
  }

  async #sendWhatIsDue(): Promise<void> {
    const open = new Map<string, Promise<unknown>>();
    const left = { ...PER_ALARM };
    this.#isBehind = true;
    try {
      while (left.attempts > 0) {
        if (this.#isBehind) {
          // An edit may be waiting to be read, so nothing more is sent before it is.
          if (left.reads-- === 0) break;
          await this.#catchUp();
        }
        while (this.#webhook && left.attempts > 0 && open.size < MOST_AT_ONCE) {
          const message = this.#candidates([...open.keys()]).find(({ dueAt }) => dueAt <= Date.now());
          if (!message) break;
          left.attempts--;
          open.set(
            message.id,
            this.#attempt(this.#webhook, message).finally(() => open.delete(message.id)),
          );
        }
        if (open.size > 0) await Promise.race([...open.values(), sleep(LOOK_AGAIN_MS)]);
        else if (!this.#isBehind) break;
      }
    } finally {
      await Promise.allSettled(open.values());
    }
  }

  /** If it fails, the event stays in the queue like any other. */
  async #sendOutOfTurn(id: string, message: Message): Promise<Delivery | undefined> {
    const webhook = await this.#readWebhook(id);
    if (!webhook) return undefined;
    this.#queue.add([message], Date.now() + 2 * REPLY_TIMEOUT_MS);
    await this.#ringBy(Date.now() + 2 * REPLY_TIMEOUT_MS);
    const delivery = await this.#attempt(webhook, { ...message, attempts: 0 });
    if (!delivery) return undefined;
    // A success lets a backlog go, and a failure needs its retry.
    await this.#ringBy(Date.now());
    await this.#saveHealth().catch((error: unknown) => logFailure(this.#runtime(), error));
    return delivery;
  }

  /** The event leaves the queue only after a 2xx, so a crash at any point sends it again. */
  async #attempt(webhook: WebhookRow, message: QueuedMessage): Promise<Delivery | undefined> {
    const startedAt = Date.now();
    const outcome = await post(this.#runtime().settings, webhook, message);
    // The webhook was deleted meanwhile.
    if (!this.isActive) return undefined;
    const now = Date.now();
    if (outcome.error === null) this.#queue.remove(message.id);
    else this.#queue.postpone(message.id, now + Math.max(retryGapMs(message.attempts), outcome.retryAfterMs ?? 0));
    const { revision, outage: before } = this.#health;
    const outage = afterAttempt(before, outcome, now);
    if (revision === webhook.revision && outage !== before) this.#storage.kv.put(HEALTH, { revision, outage });
    return this.#log.record(message, outcome, startedAt, now - startedAt);
  }
}
