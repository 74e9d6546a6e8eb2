import type { MiddlewareHandler } from "hono";
import { type Refusal, refusal } from "../../base/errors.ts";
import { isLoopback, isLoopbackHost } from "../../base/ip.ts";
import type { AccessRule } from "../../guard/access.ts";
import {
  type AuthRequest,
  type Credentials,
  isFromOtherSite,
  isKeyless,
  isPreflight,
  readCredentials,
} from "../../guard/auth-request.ts";
import { findOurKey } from "../../guard/credential-places.ts";
import { decide } from "../../guard/decide.ts";
import { allowedOrigin } from "./headers.ts";
import { emptyReply, problemReply } from "./replies.ts";
import { hostnameOf, isSecure, type OwnRoutes, type RequestContext } from "./request-context.ts";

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

/** A loopback address is not enough: tunnels, local proxies, DNS rebinding and other web pages also arrive from it. */
function isDirectLocalRequest(context: RequestContext): boolean {
  const {
    request: { headers },
    client,
    origin,
  } = context;
  return (
    client !== undefined &&
    isLoopback(client.address) &&
    isLoopbackHost(hostnameOf(context)) &&
    !FORWARDING_HEADERS.some((name) => headers.has(name)) &&
    !isFromOtherSite(headers, origin)
  );
}

export function credentialsOf(context: RequestContext): Credentials {
  const {
    runtime: { settings },
    request,
    queryString,
    origin,
  } = context;
  const credentials = readCredentials(settings, request.headers, queryString, origin);
  if (settings.localhostBypass && isKeyless(credentials)) credentials.localhost = isDirectLocalRequest(context);
  return credentials;
}

function preflightReply(context: RequestContext): Response {
  const { headers } = context.request;
  if (!allowedOrigin(context)) return emptyReply(204);
  return emptyReply(204, {
    "access-control-allow-methods":
      headers.get("access-control-request-method") ?? "GET, HEAD, POST, PUT, PATCH, DELETE",
    "access-control-allow-headers":
      headers.get("access-control-request-headers") ?? context.runtime.settings.keyHeaders.join(", "),
    "access-control-max-age": PREFLIGHT_MAX_AGE_SECONDS,
  });
}

/** A request that carried a key is never redirected: its client would go on sending the key in clear. */
function mayRedirectToHttps({ request, queryString }: RequestContext, { credentials }: AuthRequest): boolean {
  return (request.method === "GET" || request.method === "HEAD") && isKeyless(credentials) && !findOurKey(queryString);
}

/** Puts a request through the decision. Gives the reply that ends it, or undefined if it may go on. */
export async function authorize(
  context: RequestContext,
  accessRule: AccessRule,
  credentials: Credentials = credentialsOf(context),
  render: (refusal: Refusal) => Response | Promise<Response> = problemReply,
): Promise<Response | undefined> {
  const { runtime, request, client, path, clientCredentials } = context;
  if (!client) {
    context.refusal = NO_ADDRESS;
    return render(NO_ADDRESS);
  }
  const preflight = isPreflight(request.method, request.headers, credentials);
  const auth: AuthRequest = {
    secure: isSecure(context),
    client,
    path,
    preflight,
    credentials,
    clientCredentials,
  };
  context.decision = await decide(runtime, auth, accessRule);
  const refused = context.decision.refusal;
  if (!refused) return preflight ? preflightReply(context) : undefined;
  if (refused.code === "https_required" && mayRedirectToHttps(context, auth)) {
    return emptyReply(308, { location: request.url.replace("http:", "https:") });
  }
  return render(refused);
}

/** The access that each route's first handler requires. A test fails for a route with no entry. */
export const declaredAccess = new WeakMap<object, AccessRule | "outside the decision">();

/** Route middleware: the whole decision, with this route's role and scopes as step 8. */
export function guard(
  access: AccessRule,
  clientCredentials?: (context: RequestContext) => Promise<Credentials>,
): MiddlewareHandler<OwnRoutes> {
  const middleware: MiddlewareHandler<OwnRoutes> = async ({ env: context }, next) => {
    if (clientCredentials) context.clientCredentials = () => clientCredentials(context);
    return (await authorize(context, access)) ?? next();
  };
  declaredAccess.set(middleware, access);
  return middleware;
}
