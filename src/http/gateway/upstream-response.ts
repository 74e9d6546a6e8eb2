import type { Credentials } from "../../guard/auth-request.ts";
import { OTHER_KEY_HEADERS } from "../../guard/credential-places.ts";
import type { RequestContext } from "../pipeline/request-context.ts";
import type { Route } from "./route.ts";
import { replyCookie, replyHeader } from "./translate.ts";
import { OUR_COOKIE } from "./upstream-request.ts";

const DROPPED = new Set([
  // They describe the upstream's own server and addresses.
  ...["server", "x-powered-by", "alt-svc"],
  // Which origins may read a reply is Keyward's to say, since it answers the preflights.
  ...["access-control-allow-origin", "access-control-allow-credentials"],
]);

function setCookies(headers: Headers, cookies: string[], route: Route): void {
  headers.delete("set-cookie");
  for (const cookie of cookies) if (!OUR_COOKIE.test(cookie)) headers.append("set-cookie", replyCookie(cookie, route));
}

/** A shared cache knows that Authorization makes a reply personal, but not that the other key headers do. */
function headersToVaryBy({ runtime }: RequestContext, { elsewhere }: Credentials): string {
  const usual = runtime.settings.keyHeaders.join(", ");
  return elsewhere && OTHER_KEY_HEADERS.includes(elsewhere.header) ? `${usual}, ${elsewhere.header}` : usual;
}

/** The body is handed on unread, which keeps compression, ranges, streams and WebSockets intact. */
export function clientResponse(
  context: RequestContext,
  credentials: Credentials,
  route: Route,
  answer: Response,
): Response {
  const response = new Response(answer.body, answer);
  const { headers } = response;
  const translates = route.base || route.prefix || route.upstreamOrigin !== route.gatewayOrigin;
  let cookies: string[] | undefined;
  // One pass, since each call on a Headers crosses into the runtime.
  answer.headers.forEach((value, name) => {
    if (DROPPED.has(name)) headers.delete(name);
    else if (name === "set-cookie") {
      cookies ??= [];
      cookies.push(value);
    } else if (name === "x-request-id") {
      if (value !== context.requestId) headers.set("x-upstream-request-id", value);
    } else if (name.includes("ratelimit")) {
      context.upstreamRates ??= {};
      context.upstreamRates[name] = value;
    } else if (translates) {
      const translated = replyHeader(name, value, route);
      if (translated !== value) headers.set(name, translated);
    }
  });
  if (cookies) setCookies(headers, cookies, route);
  if (context.decision?.principal) headers.append("vary", headersToVaryBy(context, credentials));
  return response;
}
