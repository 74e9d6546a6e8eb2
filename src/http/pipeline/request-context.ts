import { type Client, clientOf } from "../../base/client.ts";
import type { Caller } from "../../base/principal.ts";
import { splitTarget } from "../../guard/auth-request.ts";
import type { Decision } from "../../guard/decide.ts";
import type { Runtime } from "../../storage/runtime.ts";

/** One HTTP request on its way through. */
export interface Exchange {
  runtime: Runtime;
  request: Request;
  requestId: string;
  origin: string;
  /** As sent: not decoded, not normalised. */
  path: string;
  /** With its "?", or empty. */
  queryString: string;
  client: Client | undefined;
  decision?: Decision;
  /** The reply is for this origin's own pages, whatever CORS_ALLOWED_ORIGINS says. */
  sameOriginOnly?: boolean;
}

/** Keyward's own Hono app gets the exchange in place of the bindings. */
export interface OwnRoutes {
  Bindings: Exchange;
}

export function openExchange(runtime: Runtime, request: Request): Exchange {
  const { url } = request;
  const pathStart = url.indexOf("/", "https://".length);
  const { path, queryString } = splitTarget(url.slice(pathStart));
  const origin = url.slice(0, pathStart);
  return {
    runtime,
    request,
    requestId: crypto.randomUUID(),
    origin,
    path,
    queryString,
    client: clientOf(request.headers),
  };
}

export function hostnameOf({ origin }: Exchange): string {
  return new URL(origin).hostname.replace(/\.$/, "");
}

export function isSecure({ origin }: Exchange): boolean {
  return origin.startsWith("https:");
}

export function wantsWebSocket(headers: Headers): boolean {
  return /\bwebsocket\b/i.test(headers.get("upgrade") ?? "");
}

/** The admitted caller. Throws if the route was not guarded, so that a missing guard cannot pass for one. */
export function callerOf({ decision, client }: Exchange): Caller {
  if (!decision?.principal || !client) throw new Error("this route has no admitted caller");
  return { principal: decision.principal, client };
}
