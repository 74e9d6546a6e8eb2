import type { Runtime } from "../../storage/runtime.ts";
import { type AuditCursor, firstCursor, readAuditEvents } from "./audit-cursor.ts";
import { wants } from "./event-types.ts";
import { type ExpiryCursor, expiringAfter, readExpiringKeys } from "./expiring-keys.ts";
import { toMessage } from "./message.ts";
import type { Lane, Queue } from "./queue.ts";
import type { WebhookRow } from "./record.ts";

const AUDIT_CURSORS = "auditCursors";
const EXPIRY_CURSOR = "expiryCursor";

/** Fills a webhook's queue from D1. A page and the cursor past it are stored with no await between, so both or neither are. */
export class Intake {
  readonly #kv: SyncKvStorage;
  readonly #queue: Queue;
  /** The lanes that the last read passed over. */
  readonly #full = new Set<Lane>();

  constructor({ kv }: DurableObjectStorage, queue: Queue) {
    this.#kv = kv;
    this.#queue = queue;
  }

  /** Whether a lane that was full has room again. */
  get canResume(): boolean {
    return [...this.#full].some((lane) => this.#queue.hasRoom(lane));
  }

  /** A search that is under way goes on. */
  findExpiringKeys(): void {
    if (!this.#kv.get(EXPIRY_CURSOR)) this.#kv.put(EXPIRY_CURSOR, expiringAfter(Date.now()));
  }

  /** Reads a page from each source whose lane has room, in at most four queries. Gives whether there is more to read. */
  async read(runtime: Runtime, webhook: WebhookRow): Promise<boolean> {
    this.#full.clear();
    if (!this.#kv.get(AUDIT_CURSORS)) {
      const first = await firstCursor(runtime, webhook.id, webhook);
      this.#kv.put(AUDIT_CURSORS, { prompt: first, bulk: first });
    }
    const hasMore = [
      await this.#readAuditLog(runtime, webhook, "prompt"),
      await this.#readExpiringKeys(runtime, webhook),
      await this.#readAuditLog(runtime, webhook, "bulk"),
    ];
    return hasMore.includes(true);
  }

  #isFull(lane: Lane): boolean {
    if (!this.#queue.hasRoom(lane)) this.#full.add(lane);
    return this.#full.has(lane);
  }

  async #readAuditLog(runtime: Runtime, { id }: WebhookRow, lane: Lane): Promise<boolean> {
    if (this.#isFull(lane)) return false;
    const cursors = this.#kv.get(AUDIT_CURSORS) as Record<Lane, AuditCursor>;
    const { events, cursor, hasMore } = await readAuditEvents(runtime, id, lane, cursors[lane]);
    this.#queue.add(events.map(toMessage), Date.now());
    if (JSON.stringify(cursor) !== JSON.stringify(cursors[lane])) {
      this.#kv.put(AUDIT_CURSORS, { ...cursors, [lane]: cursor });
    }
    return hasMore;
  }

  async #readExpiringKeys(runtime: Runtime, webhook: WebhookRow): Promise<boolean> {
    const after = this.#kv.get<ExpiryCursor>(EXPIRY_CURSOR);
    if (!after || this.#isFull("bulk")) return false;
    const { events = [], next } = wants(webhook, "key.expiring") ? await readExpiringKeys(runtime, after) : {};
    this.#queue.add(this.#queue.unseen(events).map(toMessage), Date.now());
    if (next) this.#kv.put(EXPIRY_CURSOR, next);
    else this.#kv.delete(EXPIRY_CURSOR);
    return next !== undefined;
  }
}
