import { decodeEscapes } from "../../domain/policy/readings.ts";
import { SESSION_COOKIE } from "../../domain/sessions/console-sessions.ts";
import { PORTAL_COOKIE } from "../../domain/sessions/portal-sessions.ts";
import { SUBPROTOCOLS, subprotocolsIn, tokenInSubprotocol } from "../../guard/credential-places.ts";
import { identityHeaders } from "../pipeline/headers.ts";
import { isSecure, type RequestContext, wantsWebSocket } from "../pipeline/request-context.ts";
import type { HoldsSecret } from "./secrets-filter.ts";

/** The console's or the portal's, with or without a prefix that it could have over HTTPS. */
export const OUR_COOKIE = new RegExp(`^\\s*(__(Host|Secure)-)?(${SESSION_COOKIE}|${PORTAL_COOKIE})\\s*=`, "i");

/** X-Request-Id is always Keyward's own, so the client's travels under this name. */
export const CLIENT_REQUEST_ID = "x-client-request-id";

const WITHHELD_NAMES = [
  // Claims about the caller or the request that are ours to make.
  "x-keyward-.*|x-forwarded-.*|forwarded|x-real-ip|true-client-ip|x-client-ip|x-request-id|host",
  // They make some servers run another method or path than the one that was judged.
  "x-http-method(-override)?|x-method-override|x-original-(url|uri|method)|x-rewrite-url",
  // Hop by hop. Connection can also name headers for the next proxy to drop, ours among them.
  "connection|keep-alive|proxy-connection|te|transfer-encoding|upgrade|http2-settings",
];
// CGI-style servers take X_Keyward_Role for X-Keyward-Role.
const WITHHELD = new RegExp(`^(${WITHHELD_NAMES.join("|").replaceAll("-", "[-_.]")})$`);

function withoutOurCookies(cookies: string, holdsSecret: HoldsSecret): string {
  return cookies
    .split(";")
    .filter((cookie) => !OUR_COOKIE.test(cookie) && !holdsSecret(cookie))
    .join(";")
    .trim();
}

function withoutOurSubprotocols(offered: string, holdsSecret: HoldsSecret): string {
  return subprotocolsIn(offered)
    .filter((entry) => !holdsSecret(entry) && !holdsSecret(tokenInSubprotocol(entry) ?? ""))
    .join(", ");
}

/** The client's headers that may be passed on, in lower case. A plain object, since each call on a Headers crosses into the runtime. */
export function forwardableHeaders({ request, runtime }: RequestContext): Record<string, string> {
  const headers: Record<string, string> = {};
  request.headers.forEach((value, name) => {
    if (name === "upgrade" && wantsWebSocket(request.headers)) headers.upgrade = "websocket";
    else if (name === "x-request-id") headers[CLIENT_REQUEST_ID] ??= value;
    else if (!WITHHELD.test(name) && !runtime.settings.keyHeaders.includes(name)) headers[name] = value;
  });
  return headers;
}

export function upstreamHeaders(
  context: RequestContext,
  given: Record<string, string>,
  holdsSecret: HoldsSecret,
): Record<string, string> {
  const { client, decision, origin } = context;
  const headers: Record<string, string> = {};
  for (const name in given) {
    const value = given[name] as string;
    if (name === "cookie") {
      const cookies = withoutOurCookies(value, holdsSecret);
      if (cookies) headers.cookie = cookies;
    } else if (name === SUBPROTOCOLS) {
      const subprotocols = withoutOurSubprotocols(value, holdsSecret);
      if (subprotocols) headers[name] = subprotocols;
    } else if (!holdsSecret(value)) headers[name] = value;
  }
  // Unless it finds a Cache-Control, a no-store fetch adds no-cache, to which Express never answers 304.
  if (headers["if-none-match"] || headers["if-modified-since"]) headers["cache-control"] ??= "max-age=0";
  for (const [name, value] of identityHeaders(decision?.principal)) if (value !== null) headers[name] = value;
  headers["x-forwarded-for"] = client?.address.text ?? "";
  headers["x-forwarded-host"] = origin.slice(origin.indexOf("//") + 2);
  headers["x-forwarded-proto"] = isSecure(context) ? "https" : "http";
  headers["x-request-id"] = context.requestId;
  return headers;
}

/** Drops the rule's `keyQuery` and the values that hold a credential of ours, and leaves every other byte as it came. */
export function upstreamQuery(queryString: string, holdsSecret: HoldsSecret, keyQuery: string | undefined): string {
  if (!queryString) return "";
  const isClean = (pair: string): boolean =>
    !(keyQuery && decodeEscapes(pair.split("=", 1).join()) === keyQuery) &&
    !holdsSecret(pair) &&
    !holdsSecret(pair.replaceAll("+", " "));
  const kept = queryString.slice(1).split("&").filter(isClean);
  return kept.length > 0 ? `?${kept.join("&")}` : "";
}
