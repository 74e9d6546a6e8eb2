import { parse, serialize } from "hono/utils/cookie";
import { isSecure, type RequestContext } from "../pipeline/request-context.ts";

/** Written by assets/zone.js, and read to show times in the viewer's zone. */
export const ZONE_COOKIE = "keyward_zone";

export function readCookie({ request }: RequestContext, name: string): string | undefined {
  return parse(request.headers.get("cookie") ?? "", name)[name] || undefined;
}

/** A `maxAge` of 0 deletes the cookie, and none keeps it until the browser closes. */
export function withCookie(
  response: Response,
  context: RequestContext,
  { name, value, path, maxAge }: { name: string; value: string; path: string; maxAge?: number },
): Response {
  const secure = isSecure(context);
  const cookie = serialize(name, value, { path, httpOnly: true, sameSite: "Strict", secure, maxAge });
  response.headers.append("set-cookie", cookie);
  return response;
}
