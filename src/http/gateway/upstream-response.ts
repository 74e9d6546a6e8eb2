import type { RequestContext } from "../pipeline/request-context.ts";
import type { Route } from "./route.ts";
import { OUR_COOKIE } from "./upstream-request.ts";

// Which origins may read a reply is Keyward's to say, since it answers the preflights.
const DROPPED = ["server", "x-powered-by", "access-control-allow-origin", "access-control-allow-credentials"];

/** Points a redirect to the upstream's own host back at the gateway. Any other is left as it is. */
function relocate(location: string, { upstreamOrigin, base, gatewayOrigin, prefix }: Route): string {
  const rooted = /^\/(?!\/)/.test(location);
  const target = rooted || /^(https?:)?\/\//i.test(location) ? URL.parse(location, upstreamOrigin) : null;
  if (target?.host !== new URL(upstreamOrigin).host) return location;
  const underBase = target.pathname === base || target.pathname.startsWith(`${base}/`);
  const path = underBase ? prefix + target.pathname.slice(base.length) || "/" : target.pathname;
  return (rooted && !path.startsWith("//") ? "" : gatewayOrigin) + path + target.search + target.hash;
}

/** The body is handed on unread, which keeps compression, ranges, streams and WebSockets intact. */
export function clientResponse({ runtime, decision }: RequestContext, answer: Response, route: Route): Response {
  const response = new Response(answer.body, answer);
  const { headers } = response;
  for (const name of DROPPED) headers.delete(name);

  const location = headers.get("location");
  if (location) headers.set("location", relocate(location, route));

  const cookies = headers.getSetCookie();
  if (cookies.some((cookie) => OUR_COOKIE.test(cookie))) {
    headers.delete("set-cookie");
    for (const cookie of cookies) if (!OUR_COOKIE.test(cookie)) headers.append("set-cookie", cookie);
  }
  // A shared cache knows that Authorization makes a reply personal, but not that our key headers do.
  if (decision?.principal) headers.append("vary", runtime.settings.keyHeaders.join(", "));
  return response;
}
