import { fail } from "../errors.ts";
import { callerOf, type Exchange, wantsWebSocket } from "../http/exchange.ts";
import { feedOf } from "../state/events.ts";
import type { Origin } from "../state/principal.ts";
import { call } from "../state/runtime.ts";

/** Kept with each socket, so that its right to listen can be judged again. */
export interface Listener {
  origin: Origin;
  sessionHash?: string;
}

/** Hands an admitted WebSocket request to the feed's object. */
export async function joinFeed(exchange: Exchange): Promise<Response> {
  const { runtime, request } = exchange;
  if (!wantsWebSocket(request.headers)) fail("invalid_request", "This route is a WebSocket: send Upgrade: websocket.");
  const { origin, sessionHash } = callerOf(exchange).principal;
  const listener: Listener = { origin, sessionHash };
  const headers = { upgrade: "websocket", "x-listener": encodeURIComponent(JSON.stringify(listener)) };
  const response = await call(
    runtime,
    "Durable Object",
    feedOf(runtime.env).fetch(new Request("https://feed/", { headers })),
  );
  return new Response(null, response);
}
