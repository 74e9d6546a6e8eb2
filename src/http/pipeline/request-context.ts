import { type Client, clientOf } from "../../base/client.ts";
import type { Refusal } from "../../base/errors.ts";
import type { Caller } from "../../base/principal.ts";
import { newRequestId } from "../../base/request-id.ts";
import { type AuthRequest, splitTarget } from "../../guard/auth-request.ts";
import type { Decision } from "../../guard/decide.ts";
import type { ClientCall } from "../../guard/record-request.ts";
import type { Runtime } from "../../storage/runtime.ts";

/** One HTTP request on its way through. */
export interface RequestContext {
  runtime: Runtime;
  request: Request;
  requestId: string;
  startedAt: number;
  origin: string;
  /** As sent: not decoded, not normalised. */
  path: string;
  /** With its "?", or empty. */
  queryString: string;
  client: Client | undefined;
  clientCredentials?: AuthRequest["clientCredentials"];
  decision?: Decision;
  /** Why Keyward refused it, if not by the decision. Keeping this with the Response would slow a flood by a seventh. */
  refusal?: Refusal;
  clientCall?: ClientCall;
  /** The upstream's own rate-limit headers, by name. */
  upstreamRates?: Record<string, string>;
  /** How long the upstream took to send its reply's headers, or to fail. Absent if it was not called. */
  upstreamMs?: number;
  /** The reply is for this origin's own pages, whatever CORS_ALLOWED_ORIGINS says. */
  sameOriginOnly?: boolean;
}

/** Keyward's own Hono app gets the request context as `c.env`. */
export interface OwnRoutes {
  Bindings: RequestContext;
}

export function createRequestContext(runtime: Runtime, request: Request): RequestContext {
  const { url } = request;
  const pathStart = url.indexOf("/", "https://".length);
  const { path, queryString } = splitTarget(url.slice(pathStart));
  const origin = url.slice(0, pathStart);
  const startedAt = Date.now();
  return {
    runtime,
    request,
    requestId: newRequestId(startedAt),
    startedAt,
    origin,
    path,
    queryString,
    client: clientOf(request.headers),
  };
}

export function hostnameOf({ origin }: RequestContext): string {
  return new URL(origin).hostname.replace(/\.$/, "");
}

export function isSecure({ origin }: RequestContext): boolean {
  return origin.startsWith("https:");
}

export function wantsWebSocket(headers: Headers): boolean {
  return /\bwebsocket\b/i.test(headers.get("upgrade") ?? "");
}

/** The admitted caller. Throws if the route was not guarded, so that a forgotten guard fails closed. */
export function callerOf({ decision, client }: RequestContext): Caller {
  if (!decision?.principal || !client) throw new Error("this route has no admitted caller");
  return { principal: decision.principal, client };
}
