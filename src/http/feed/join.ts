import { fail } from "../../base/errors.ts";
import type { Origin } from "../../base/principal.ts";
import { feedOf } from "../../storage/events.ts";
import { call } from "../../storage/runtime.ts";
import { callerOf, type Exchange, wantsWebSocket } from "../pipeline/request-context.ts";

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
