import { DurableObject } from "cloudflare:workers";
import { Batcher } from "../../base/batcher.ts";
import type { Env } from "../../base/env.ts";
import { checkRequirement } from "../../base/principal.ts";
import { SECOND } from "../../base/time.ts";
import { TokenBucket } from "../../base/token-bucket.ts";
import { visibleAuditIds } from "../../domain/audit/log.ts";
import { identifyCredentialRef } from "../../domain/keys/credential-ref.ts";
import { auditRow, type BanCollector, type BanEvent, saveAutomaticBans } from "../../domain/limits/outbox.ts";
import { identifySession } from "../../domain/sessions/console-sessions.ts";
import type { Delivery, DeliveryPage } from "../../domain/webhooks/delivery-log.ts";
import { raiseEvents } from "../../domain/webhooks/events.ts";
import { toAuditEvent, type WebhookEvent } from "../../domain/webhooks/message.ts";
import { WebhookSender } from "../../domain/webhooks/sender.ts";
import type { WebhookObject } from "../../domain/webhooks/stub.ts";
import { AuditWatcher } from "../../domain/webhooks/watcher.ts";
import { LIVE_FEED } from "../../guard/access.ts";
import { CachedFacts } from "../../storage/cache/cached-facts.ts";
import { type Feed, type FeedEvent, toAuditRecord, type WebhookWatch } from "../../storage/events.ts";
import type { Facts } from "../../storage/facts.ts";
import { createRuntime } from "../../storage/runtime.ts";
import type { Listener } from "./join.ts";

/** Closes sockets whose credential ended without an event, as by expiring. */
const RECHECK_MS = 30 * SECOND;
/** Cloudflare closes idle sockets. A client that sends this gets it back, without waking the object. */
const HEARTBEAT = '{"type":"heartbeat"}';
/** RFC 6455 section 7.4.1, and the IANA registry. */
const CLOSE = { normal: 1000, policyViolation: 1008, tryAgainLater: 1013 };

/** The events that a listener may see, or undefined if it may no longer listen. */
async function eventsFor(facts: Facts, { origin, sessionHash }: Listener, events: FeedEvent[]) {
  const { principal } = await (sessionHash
    ? identifySession(facts, sessionHash)
    : identifyCredentialRef(facts, origin));
  if (!principal || checkRequirement(principal, LIVE_FEED)) return undefined;
  const auditIds = events.flatMap((event) => (event.type === "audit" ? [event.id] : []));
  const visible = await visibleAuditIds(facts.runtime, principal, auditIds);
  return events.filter((event) => event.type !== "audit" || visible.has(event.id));
}

/** The ceiling on what automatic bans cost D1. Past it they wait in their addresses' outboxes. */
const BAN_BATCHES = { perSecond: 2, burst: 5, mostEvents: 1000 };

/**
 * An object's name gives it one of three jobs, since a deployment made by 0.1.0 has no other class for them.
 * - `feed` fans events out to hibernating WebSockets, and saves automatic bans in batches. It stores nothing.
 * - `webhooks` watches the audit log.
 * - `webhook:ID` sends one webhook's events.
 */
export class EventFeed extends DurableObject<Env> implements Feed, BanCollector, WebhookWatch, WebhookObject {
  readonly #runtime = () => createRuntime(this.env, this.ctx);
  readonly #watcher = new AuditWatcher(this.ctx.storage, this.#runtime);
  readonly #sender = new WebhookSender(this.ctx.storage, this.#runtime);
  readonly #banBatches = new TokenBucket(BAN_BATCHES.perSecond, BAN_BATCHES.burst);
  readonly #bans = new Batcher<BanEvent, void>(
    async (events) => {
      this.#banBatches.take(Date.now());
      const runtime = this.#runtime();
      const saved = await saveAutomaticBans(runtime, events);
      this.ctx.waitUntil(this.publish(saved));
      // Past the write budget the audit log takes no bans, so webhooks cannot read them there.
      if (saved.length === 0 && runtime.settings.dailyWriteBudget !== undefined) {
        await raiseEvents(
          this.env,
          events.map((event) => toAuditEvent(toAuditRecord(auditRow(event)))),
        );
      }
    },
    { mostItems: BAN_BATCHES.mostEvents, delayMs: () => this.#banBatches.waitMs(Date.now()) },
  );

  collectBans(events: BanEvent[]): Promise<void> {
    return this.#bans.add(events);
  }

  watchAuditLog(): Promise<void> {
    return this.#watcher.watch();
  }

  wakeWebhook(id: string, findsExpiringKeys?: boolean): Promise<void> {
    return this.#sender.wake(id, findsExpiringKeys);
  }

  queueEvents(id: string, events: WebhookEvent[]): Promise<void> {
    return this.#sender.add(id, events);
  }

  sendEvent(id: string, event: WebhookEvent): Promise<Delivery | undefined> {
    return this.#sender.sendNow(id, event);
  }

  resendDelivery(id: string, deliveryId: string): Promise<Delivery | undefined> {
    return this.#sender.resend(id, deliveryId);
  }

  async listDeliveries(limit: number, before?: number): Promise<DeliveryPage> {
    return this.#sender.deliveries(limit, before);
  }

  override async fetch(request: Request): Promise<Response> {
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    this.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(HEARTBEAT, HEARTBEAT));
    server.serializeAttachment(JSON.parse(decodeURIComponent(request.headers.get("x-listener") ?? "")));
    if ((await this.ctx.storage.getAlarm()) === null) await this.ctx.storage.setAlarm(Date.now() + RECHECK_MS);
    return new Response(null, { status: 101, webSocket: client });
  }

  /** Every change is published, so a revocation closes its key's sockets before they hear of it. */
  async publish(events: FeedEvent[]): Promise<void> {
    await this.#deliver(events);
  }

  override async alarm(): Promise<void> {
    if (this.#watcher.isActive) return this.#watcher.alarm();
    if (this.#sender.isActive) return this.#sender.alarm();
    if ((await this.#deliver([])) > 0) await this.ctx.storage.setAlarm(Date.now() + RECHECK_MS);
  }

  override webSocketMessage(): void {
    // Clients only listen, so any other message is ignored.
  }

  override webSocketClose(socket: WebSocket): void {
    socket.close(CLOSE.normal);
  }

  /** Closes the sockets that may no longer listen, or that cannot be judged. Gives the number still open. */
  async #deliver(events: FeedEvent[]): Promise<number> {
    let open = 0;
    let facts: Facts | undefined;
    for (const socket of this.ctx.getWebSockets().filter(({ readyState }) => readyState === WebSocket.OPEN)) {
      try {
        facts ??= new CachedFacts(this.#runtime(), "uncached");
        const visible = await eventsFor(facts, socket.deserializeAttachment(), events);
        if (!visible) socket.close(CLOSE.policyViolation, "The credential no longer allows this feed.");
        if (!visible || socket.readyState !== WebSocket.OPEN) continue;
        for (const event of visible) socket.send(JSON.stringify(event));
        open++;
      } catch {
        socket.close(CLOSE.tryAgainLater, "The credential could not be checked.");
      }
    }
    return open;
  }
}
