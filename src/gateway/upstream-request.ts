import { SESSION_COOKIE } from "../ephemeral/sessions.ts";
import { type Exchange, isSecure, wantsWebSocket } from "../http/exchange.ts";
import { identityHeaders } from "../http/headers.ts";
import { decodeEscapes } from "../policy/readings.ts";

type HoldsSecret = (text: string) => boolean;

/** With or without the prefix that it has over HTTPS. */
export const OUR_COOKIE = new RegExp(`^\\s*(__(Host|Secure)-)?${SESSION_COOKIE}\\s*=`, "i");

const WITHHELD = new RegExp(
  `^(${[
    // Claims about the caller or the request that are ours to make.
    "x-keyward-.*|x-forwarded-.*|forwarded|x-real-ip|true-client-ip|x-client-ip|x-request-id|host",
    // They make some servers run another method or path than the one that was judged.
    "x-http-method(-override)?|x-method-override|x-original-(url|uri|method)|x-rewrite-url",
    // Hop by hop. Connection can also name headers for the next proxy to drop, ours among them.
    "connection|keep-alive|proxy-connection|te|transfer-encoding|upgrade|http2-settings",
  ].join("|")})$`,
);

function withoutOurCookies(cookies: string, holdsSecret: HoldsSecret): string {
  return cookies
    .split(";")
    .filter((cookie) => !OUR_COOKIE.test(cookie) && !holdsSecret(cookie))
    .join(";")
    .trim();
}

export function upstreamHeaders(exchange: Exchange, holdsSecret: HoldsSecret): Headers {
  const { request, runtime, client, decision, origin } = exchange;
  const headers: [string, string][] = [];
  for (const [name, value] of request.headers) {
    // CGI-style servers take X_Keyward_Role for X-Keyward-Role.
    if (WITHHELD.test(name.replaceAll("_", "-")) || runtime.settings.keyHeaders.includes(name)) continue;
    if (name === "cookie") {
      const cookies = withoutOurCookies(value, holdsSecret);
      if (cookies) headers.push([name, cookies]);
    } else if (!holdsSecret(value)) headers.push([name, value]);
  }
  for (const [name, value] of identityHeaders(decision?.principal)) if (value !== null) headers.push([name, value]);
  headers.push(
    ["x-forwarded-for", client?.address.text ?? ""],
    ["x-forwarded-host", origin.slice(origin.indexOf("//") + 2)],
    ["x-forwarded-proto", isSecure(exchange) ? "https" : "http"],
    ["x-request-id", exchange.requestId],
  );
  if (wantsWebSocket(request.headers)) headers.push(["upgrade", "websocket"]);
  return new Headers(headers);
}

/** Drops the values that hold a credential of ours, and leaves every other byte as it came. */
export function upstreamQuery(queryString: string, holdsSecret: HoldsSecret): string {
  if (!queryString) return "";
  const isClean = (pair: string): boolean =>
    ![pair, decodeEscapes(pair), decodeEscapes(pair.replaceAll("+", " "))].some(holdsSecret);
  const kept = queryString.slice(1).split("&").filter(isClean);
  return kept.length > 0 ? `?${kept.join("&")}` : "";
}
