// keyward() decides once, so it must know beforehand what the route's later middleware will ask for.
// Then the route's own limit is the one charged, and a call that the route refuses spends no quota.
import type { Context } from "hono";
import { matchedRoutes } from "hono/route";
import { findTargetHandler, isMiddleware } from "hono/utils/handler";
import { bothOf } from "../../base/access.ts";
import type { Access } from "../../guard/access.ts";

const announced = new WeakMap<object, Access>();

export function announceAccess<Middleware extends object>(middleware: Middleware, asked: Access): Middleware {
  announced.set(middleware, asked);
  return middleware;
}

/** `own`, with what the middleware that is sure to run after it asks for. A later option replaces an earlier one. */
export function lookAhead(c: Context, own: Access): { access: Access; foreseen: Set<object> } {
  const foreseen = new Set<object>();
  let access = own;
  let handlerPath: string | undefined;
  for (const { handler, method, path } of matchedRoutes(c).slice(c.req.routeIndex + 1)) {
    // A route's own functions normally answer, so another route that also matches is not reached.
    if (handlerPath !== undefined && path !== handlerPath) break;
    const target = findTargetHandler(handler);
    const asked = announced.get(target);
    if (!asked && !isMiddleware(target)) break;
    if (!asked && method !== "ALL") handlerPath = path;
    if (!asked) continue;
    foreseen.add(target);
    const { limit = access.limit, stream = access.stream, keyQuery = access.keyQuery } = asked;
    const { cost = access.cost, meter = access.meter } = asked;
    access = { ...bothOf(access, asked), limit, stream, keyQuery, cost, meter };
  }
  return { access, foreseen };
}
