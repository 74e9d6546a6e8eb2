import { isListedOrigin } from "../../base/cors.ts";
import type { Principal } from "../../base/principal.ts";
import { DEFAULT_HSTS_MAX_AGE, type Settings } from "../../base/settings.ts";
import { DAY, SECOND, secondsUntil } from "../../base/time.ts";
import { periodEnd } from "../../domain/limits/quota.ts";
import { type Charges, type QuotaStatus, unitsLeft } from "../../guard/key-limits.ts";
import type { RateStatus } from "../../guard/rate-status.ts";
import { isSecure, type RequestContext } from "./request-context.ts";

const EXPOSED = [
  "Retry-After, RateLimit, RateLimit-Policy, X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset",
  "X-Request-Id, X-Client-Request-Id, X-Upstream-Request-Id, X-Should-Retry, Proxy-Status, ETag",
].join(", ");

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

interface LimitItem {
  standing: string;
  policy: string;
}

function rateItem({ name, limit, windowSeconds, remaining, resetAt }: RateStatus, now: number): LimitItem {
  return {
    standing: `"${name}";r=${remaining};t=${secondsUntil(resetAt, now)}`,
    policy: `"${name}";q=${limit};w=${windowSeconds}`,
  };
}

/** Credits count as remaining, or a client that heeds the header would stop while it can still pay. */
function quotaItem(name: string, status: QuotaStatus, now: number): LimitItem {
  const { quota } = status;
  const [standing, policy] = [`"${name}";r=${unitsLeft(status)}`, `"${name}";q=${quota.limit}`];
  const end = periodEnd(quota.period, now);
  if (end === null) return { standing, policy };
  const days = quota.period === "day" ? 1 : new Date(end - 1).getUTCDate();
  return { standing: `${standing};t=${secondsUntil(end, now)}`, policy: `${policy};w=${(days * DAY) / SECOND}` };
}

/** `upstream` has the upstream's own figures, which stay beside ours, or in their place where they are tighter. */
function setRateHeaders(
  headers: Headers,
  { rates, sharedQuota, ownQuota }: Charges,
  upstream: Record<string, string> | undefined,
): void {
  const now = Date.now();
  const items = rates.map((rate) => rateItem(rate, now));
  if (sharedQuota) items.push(quotaItem("plan_quota", sharedQuota, now));
  if (ownQuota) items.push(quotaItem("quota", ownQuota, now));
  if (items.length === 0) return;
  // The X- headers can describe only one rate limit: the one nearest to refusing.
  const tightest =
    rates.length > 0 ? rates.reduce((least, rate) => (rate.remaining <= least.remaining ? rate : least)) : undefined;
  const isTighter = (remaining: string | undefined): boolean =>
    Number.parseFloat(remaining ?? "") <= (tightest?.remaining ?? Infinity);

  const standing = items.map((item) => item.standing).join(", ");
  // An earlier draft's `limit=5, remaining=0, reset=9` is not a list that ours could join.
  const theirOnlyFigure = upstream?.ratelimit?.match(/\bremaining=(\d+)/)?.[1];
  if (theirOnlyFigure === undefined && upstream?.ratelimit) headers.append("ratelimit", standing);
  else if (!isTighter(theirOnlyFigure)) headers.set("ratelimit", standing);

  const policies = items.map((item) => item.policy).join(", ");
  if (upstream) headers.append("ratelimit-policy", policies);
  else headers.set("ratelimit-policy", policies);

  if (!tightest || isTighter(upstream?.["x-ratelimit-remaining"])) return;
  headers.set("x-ratelimit-limit", String(tightest.limit));
  headers.set("x-ratelimit-remaining", String(tightest.remaining));
  headers.set("x-ratelimit-reset", String(Math.ceil(tightest.resetAt / SECOND)));
}

/** The value of Access-Control-Allow-Origin, if the request's origin may read the reply. */
export function allowedOrigin({ runtime, request, sameOriginOnly }: RequestContext): string | undefined {
  const { corsOrigins } = runtime.settings;
  const origin = request.headers.get("origin");
  if (!origin || sameOriginOnly) return undefined;
  if (isListedOrigin(corsOrigins, origin)) return origin;
  return corsOrigins.includes("*") ? "*" : undefined;
}

function setCorsHeaders(headers: Headers, context: RequestContext): void {
  headers.append("vary", "Origin");
  const origin = allowedOrigin(context);
  if (!origin) return;
  headers.set("access-control-allow-origin", origin);
  // SignalR's browser client asks with credentials by default.
  if (origin !== "*") headers.set("access-control-allow-credentials", "true");
  headers.append("access-control-expose-headers", EXPOSED);
}

/** git and wget send their password only after a Basic challenge. A browser would show a prompt for one. */
function answersBasicChallenge(headers: Headers): boolean {
  const agent = headers.get("user-agent") ?? "";
  if (agent.startsWith("git/")) return true;
  return (
    agent !== "" && !agent.includes("Mozilla/") && !headers.has("sec-fetch-mode") && !headers.has("sec-fetch-site")
  );
}

function offerBasic(headers: Headers, { request, sameOriginOnly }: RequestContext): void {
  const challenge = headers.get("www-authenticate");
  // On one line, since nginx passes on only the first.
  if (challenge && !sameOriginOnly && answersBasicChallenge(request.headers)) {
    headers.set("www-authenticate", `${challenge}, Basic realm="keyward"`);
  }
}

/** Adds what every reply carries, refusals included. The response's headers must be mutable. */
export function finishReply(context: RequestContext, response: Response): Response {
  const { headers } = response;
  const { decision, runtime } = context;
  const { settings } = runtime;
  setSecurityHeaders(headers, settings.securityHeaders, isSecure(context), context.requestId);
  if (decision) setRateHeaders(headers, decision, context.upstreamRates);
  if (decision?.refusal) offerBasic(headers, context);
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
    ["x-keyward-plan", principal?.planId ?? null],
  ];
}
