import type { Principal } from "../../base/principal.ts";
import { DEFAULT_HSTS_MAX_AGE, type Settings } from "../../base/settings.ts";
import { SECOND, secondsUntil } from "../../base/time.ts";
import type { RateStatus } from "../../guard/request-limits.ts";
import { isSecure, type RequestContext } from "./request-context.ts";

const EXPOSED =
  "Retry-After, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset, X-Request-Id, ETag";

/** In force when the settings cannot be read. */
export const DEFAULT_SECURITY_HEADERS: Settings["securityHeaders"] = {
  noSniff: true,
  xssProtection: true,
  hstsMaxAge: DEFAULT_HSTS_MAX_AGE,
};

export function setSecurityHeaders(
  headers: Headers,
  wanted: Settings["securityHeaders"],
  secure: boolean,
  requestId: string,
): void {
  if (wanted.noSniff) headers.set("x-content-type-options", "nosniff");
  if (wanted.xssProtection) headers.set("x-xss-protection", "1; mode=block");
  if (secure && wanted.hstsMaxAge !== undefined)
    headers.set("strict-transport-security", `max-age=${wanted.hstsMaxAge}`);
  headers.set("x-request-id", requestId);
}

function setRateHeaders(headers: Headers, rates: RateStatus[]): void {
  const now = Date.now();
  // The X- headers can describe only one limit: the one nearest to refusing.
  const tightest = rates.reduce((least, rate) => (rate.remaining <= least.remaining ? rate : least));
  headers.set(
    "ratelimit",
    rates.map(({ name, remaining, resetAt }) => `"${name}";r=${remaining};t=${secondsUntil(resetAt, now)}`).join(", "),
  );
  headers.set(
    "ratelimit-policy",
    rates.map(({ name, limit, windowSeconds }) => `"${name}";q=${limit};w=${windowSeconds}`).join(", "),
  );
  headers.set("x-ratelimit-limit", String(tightest.limit));
  headers.set("x-ratelimit-remaining", String(tightest.remaining));
  headers.set("x-ratelimit-reset", String(Math.ceil(tightest.resetAt / SECOND)));
}

export function allowedOrigin({ runtime, request, sameOriginOnly }: RequestContext): string | undefined {
  const origin = request.headers.get("origin");
  return origin && !sameOriginOnly && runtime.settings.corsOrigins.includes(origin) ? origin : undefined;
}

function setCorsHeaders(headers: Headers, context: RequestContext): void {
  headers.append("vary", "Origin");
  const origin = allowedOrigin(context);
  if (!origin) return;
  headers.set("access-control-allow-origin", origin);
  // SignalR's browser client asks with credentials by default.
  headers.set("access-control-allow-credentials", "true");
  headers.append("access-control-expose-headers", EXPOSED);
}

/** Adds what every reply carries, refusals included. The response's headers must be mutable. */
export function finishReply(context: RequestContext, response: Response): Response {
  const { headers } = response;
  const { settings } = context.runtime;
  setSecurityHeaders(headers, settings.securityHeaders, isSecure(context), context.requestId);
  if (context.decision?.rates.length) setRateHeaders(headers, context.decision.rates);
  if (settings.corsOrigins.length > 0) setCorsHeaders(headers, context);
  return response;
}

/** How the guarded API learns who is calling. Null where the caller has no such thing. */
export function identityHeaders(principal: Principal | undefined): [name: string, value: string | null][] {
  return [
    ["x-keyward-key-id", principal?.keyId ?? null],
    ["x-keyward-role", principal?.role ?? null],
    ["x-keyward-scopes", principal?.scopes.join(",") ?? null],
    ["x-keyward-owner", principal?.ownerId ?? null],
    ["x-keyward-organization", principal?.organizationId ?? null],
  ];
}
