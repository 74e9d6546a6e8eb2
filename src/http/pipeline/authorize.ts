import type { MiddlewareHandler } from "hono";
import { type Refusal, refusal } from "../../base/errors.ts";
import { isLoopback, isLoopbackHost } from "../../base/ip.ts";
import type { AccessRule } from "../../guard/access.ts";
import {
  type Attempt,
  type Credentials,
  isFromOtherSite,
  isKeyless,
  isPreflight,
  readCredentials,
} from "../../guard/auth-request.ts";
import { decide } from "../../guard/decide.ts";
import { allowedOrigin } from "./headers.ts";
import { emptyReply, problemReply } from "./replies.ts";
import { type Exchange, hostnameOf, isSecure, type OwnRoutes } from "./request-context.ts";

const NO_ADDRESS = refusal(
  "invalid_request",
  "The request has no client address: CF-Connecting-IP is missing or unreadable.",
);
const FORWARDING_HEADERS = [
  "forwarded",
  "x-forwarded-for",
  "x-forwarded-host",
  "x-real-ip",
  "true-client-ip",
  "via",
  "cf-worker",
];
const PREFLIGHT_MAX_AGE_SECONDS = "600";

/** A tunnel or a proxy on the same machine, a rebound DNS name and a web page all reach loopback too. */
function isDeveloperAtTheKeyboard(exchange: Exchange): boolean {
  const {
    request: { headers },
    client,
    origin,
  } = exchange;
  return (
    client !== undefined &&
    isLoopback(client.address) &&
    isLoopbackHost(hostnameOf(exchange)) &&
    !FORWARDING_HEADERS.some((name) => headers.has(name)) &&
    !isFromOtherSite(headers, origin)
  );
}

export function credentialsOf(exchange: Exchange): Credentials {
  const {
    runtime: { settings },
    request,
    queryString,
    origin,
  } = exchange;
  const credentials = readCredentials(settings, request.headers, queryString, origin);
  if (settings.localhostBypass && isKeyless(credentials)) credentials.localhost = isDeveloperAtTheKeyboard(exchange);
  return credentials;
}

function preflightReply(exchange: Exchange): Response {
  const { headers } = exchange.request;
  if (!allowedOrigin(exchange)) return emptyReply(204);
  return emptyReply(204, {
    "access-control-allow-methods":
      headers.get("access-control-request-method") ?? "GET, HEAD, POST, PUT, PATCH, DELETE",
    "access-control-allow-headers":
      headers.get("access-control-request-headers") ?? exchange.runtime.settings.keyHeaders.join(", "),
    "access-control-max-age": PREFLIGHT_MAX_AGE_SECONDS,
  });
}

/** A request that carried a key is never redirected: its client would go on sending the key in clear. */
function mayRedirectToHttps({ request }: Exchange, { credentials }: Attempt): boolean {
  return (request.method === "GET" || request.method === "HEAD") && isKeyless(credentials);
}

/** Puts a request through the decision. Gives the reply that ends it, or undefined if it may go on. */
export async function checkpoint(
  exchange: Exchange,
  accessRule: AccessRule,
  credentials: Credentials = credentialsOf(exchange),
  render: (refusal: Refusal) => Response | Promise<Response> = problemReply,
): Promise<Response | undefined> {
  const { runtime, request, client, path } = exchange;
  if (!client) return render(NO_ADDRESS);
  const preflight = isPreflight(request.method, request.headers, credentials);
  const attempt: Attempt = { secure: isSecure(exchange), client, path, preflight, credentials, cost: 1 };
  exchange.decision = await decide(runtime, attempt, accessRule);
  const refused = exchange.decision.refusal;
  if (!refused) return preflight ? preflightReply(exchange) : undefined;
  if (refused.code === "https_required" && mayRedirectToHttps(exchange, attempt)) {
    return emptyReply(308, { location: request.url.replace("http:", "https:") });
  }
  return render(refused);
}

/** What each guarding middleware asks for. A test holds every route to having an entry here. */
export const statedAccess = new WeakMap<object, AccessRule | "outside the decision">();

/** Route middleware: the whole decision, with this route's role and scopes as step 8. */
export function guard(
  access: AccessRule,
  credentials?: (exchange: Exchange) => Credentials,
): MiddlewareHandler<OwnRoutes> {
  const middleware: MiddlewareHandler<OwnRoutes> = async (c, next) =>
    (await checkpoint(c.env, access, credentials?.(c.env))) ?? next();
  statedAccess.set(middleware, access);
  return middleware;
}
