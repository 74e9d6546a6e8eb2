import { fail } from "../../base/errors.ts";
import type { CredentialRef } from "../../base/principal.ts";
import { feedOf } from "../../storage/events.ts";
import { call } from "../../storage/runtime.ts";
import { callerOf, type RequestContext, wantsWebSocket } from "../pipeline/request-context.ts";

/** Kept with each socket, so that its right to listen can be judged again. */
export interface Listener {
  origin: CredentialRef;
  sessionHash?: string;
}

/** Hands an admitted WebSocket request to the feed's object. */
export async function joinFeed(context: RequestContext): Promise<Response> {
  const { runtime, request } = context;
  if (!wantsWebSocket(request.headers)) fail("invalid_request", "This route is a WebSocket: send Upgrade: websocket.");
  const { credential: origin, sessionHash } = callerOf(context).principal;
  const listener: Listener = { origin, sessionHash };
  const headers = { upgrade: "websocket", "x-listener": encodeURIComponent(JSON.stringify(listener)) };
  const response = await call(
    runtime,
    "Durable Object",
    feedOf(runtime.env).fetch(new Request("https://feed/", { headers })),
  );
  return new Response(null, response);
}
