import { DurableObject } from "cloudflare:workers";
import { SECOND } from "../base/time.ts";
import type { Env } from "../env.ts";
import { identifySession } from "../ephemeral/sessions.ts";
import { LIVE_FEED } from "../guard/access.ts";
import { identifyOrigin } from "../keys/origin.ts";
import type { Feed, FeedEvent } from "../state/events.ts";
import { checkRequirement } from "../state/principal.ts";
import { Reader } from "../state/reader.ts";
import { createRuntime } from "../state/runtime.ts";
import type { Listener } from "./join.ts";

/** Catches what ends with no event, such as an expiry. */
const RECHECK_MS = 30 * SECOND;
/** RFC 6455 section 7.4.1, and the IANA registry. */
const CLOSE = { normal: 1000, policyViolation: 1008, tryAgainLater: 1013 };

async function mayListen(reader: Reader, { origin, sessionHash }: Listener): Promise<boolean> {
  const { principal } = await (sessionHash ? identifySession(reader, sessionHash) : identifyOrigin(reader, origin));
  return principal !== undefined && !checkRequirement(principal, LIVE_FEED);
}

/** Fans events out to hibernating WebSockets. It stores nothing, and no decision waits for it. */
export class EventFeed extends DurableObject<Env> implements Feed {
  override async fetch(request: Request): Promise<Response> {
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    server.serializeAttachment(JSON.parse(decodeURIComponent(request.headers.get("x-listener") ?? "")));
    if ((await this.ctx.storage.getAlarm()) === null) await this.ctx.storage.setAlarm(Date.now() + RECHECK_MS);
    return new Response(null, { status: 101, webSocket: client });
  }

  /** Every change is published, so a revocation closes its key's sockets before they hear of it. */
  async publish(events: FeedEvent[]): Promise<void> {
    const messages = events.map((event) => JSON.stringify(event));
    for (const socket of await this.#entitledSockets()) {
      if (socket.readyState === WebSocket.OPEN) for (const message of messages) socket.send(message);
    }
  }

  override async alarm(): Promise<void> {
    if ((await this.#entitledSockets()).length > 0) await this.ctx.storage.setAlarm(Date.now() + RECHECK_MS);
  }

  override webSocketMessage(): void {
    // The feed only speaks; a client's keep-alive needs no answer.
  }

  override webSocketClose(socket: WebSocket): void {
    socket.close(CLOSE.normal);
  }

  /** Closes the others. When that cannot be judged, a socket is closed too. */
  async #entitledSockets(): Promise<WebSocket[]> {
    const entitled: WebSocket[] = [];
    let reader: Reader | undefined;
    for (const socket of this.ctx.getWebSockets().filter(({ readyState }) => readyState === WebSocket.OPEN)) {
      try {
        reader ??= new Reader(createRuntime(this.env, this.ctx), "uncached");
        if (await mayListen(reader, socket.deserializeAttachment())) entitled.push(socket);
        else socket.close(CLOSE.policyViolation, "The credential no longer allows this feed.");
      } catch {
        socket.close(CLOSE.tryAgainLater, "The credential could not be checked.");
      }
    }
    return entitled;
  }
}
