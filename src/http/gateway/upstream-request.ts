import { SESSION_COOKIE } from "../../domain/sessions/console-sessions.ts";
import { identityHeaders } from "../pipeline/headers.ts";
import { isSecure, type RequestContext, wantsWebSocket } from "../pipeline/request-context.ts";
import type { HoldsSecret } from "./secrets-filter.ts";

/** With or without the prefix that it has over HTTPS. */
export const OUR_COOKIE = new RegExp(`^\\s*(__(Host|Secure)-)?${SESSION_COOKIE}\\s*=`, "i");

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

/** The client's headers that may be passed on, in lower case. A plain object, since each call on a Headers crosses into the runtime. */
export function forwardableHeaders({ request, runtime }: RequestContext): Record<string, string> {
  const headers: Record<string, string> = {};
  request.headers.forEach((value, name) => {
    if (name === "upgrade" && wantsWebSocket(request.headers)) headers.upgrade = "websocket";
    if (!WITHHELD.test(name) && !runtime.settings.keyHeaders.includes(name)) headers[name] = value;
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
    } else if (!holdsSecret(value)) headers[name] = value;
  }
  for (const [name, value] of identityHeaders(decision?.principal)) if (value !== null) headers[name] = value;
  headers["x-forwarded-for"] = client?.address.text ?? "";
  headers["x-forwarded-host"] = origin.slice(origin.indexOf("//") + 2);
  headers["x-forwarded-proto"] = isSecure(context) ? "https" : "http";
  headers["x-request-id"] = context.requestId;
  return headers;
}

/** Drops the values that hold a credential of ours, and leaves every other byte as it came. */
export function upstreamQuery(queryString: string, holdsSecret: HoldsSecret): string {
  if (!queryString) return "";
  const isClean = (pair: string): boolean => !holdsSecret(pair) && !holdsSecret(pair.replaceAll("+", " "));
  const kept = queryString.slice(1).split("&").filter(isClean);
  return kept.length > 0 ? `?${kept.join("&")}` : "";
}
