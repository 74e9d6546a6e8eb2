import type { Context, MiddlewareHandler } from "hono";
import { matchedRoutes } from "hono/route";
import { type BuiltInLimit, bothOf, findRole, type Requirement, ROLES, type Role } from "../base/access.ts";
import type { Env } from "../env.ts";
import { refusal } from "../errors.ts";
import { checkpoint } from "../http/checkpoint.ts";
import { problemReply } from "../http/replies.ts";
import { serve } from "../http/serve.ts";
import { checkRequirement, describePrincipal, type Principal } from "../state/principal.ts";
import type { Runtime } from "../state/runtime.ts";

export type { Role } from "../base/access.ts";

/** Who is calling, as `c.get("principal")`. */
export interface KeywardPrincipal {
  /** Null for a JWT. */
  keyId: string | null;
  role: Role;
  scopes: readonly string[];
  ownerId: string;
  organizationId: string | null;
  meta: Record<string, unknown> | null;
}

/** For `new Hono<KeywardEnv>()`. */
export interface KeywardEnv {
  Variables: { principal: KeywardPrincipal };
}

export interface KeywardOptions {
  /** The per-address limit to charge. Default: `general`. */
  rateLimit?: BuiltInLimit;
  /** Also takes the key from the `access_token` query value, for EventSource and WebSocket clients. */
  stream?: boolean;
}

const requirements = new WeakMap<object, Requirement>();
const admitted = new WeakMap<Context, Principal>();

/** What the route's own middleware will ask for, so that a call it would refuse spends none of the key's quota. */
function requirementAhead(c: Context): Requirement {
  let ahead: Requirement = {};
  for (const { handler } of matchedRoutes(c).slice(c.req.routeIndex + 1)) {
    // A function with no `next` parameter ends the chain; routes after it never run.
    if (handler.length < 2) break;
    ahead = bothOf(ahead, requirements.get(handler) ?? {});
  }
  return ahead;
}

function backgroundOf(c: Context): Runtime["context"] {
  try {
    return c.executionCtx;
  } catch {
    // `app.request()` in a test has no execution context.
    return { waitUntil() {} };
  }
}

/**
 * Puts each request through Keyward's decision. The Worker needs Keyward's bindings and settings.
 *
 * @example
 * const app = new Hono<KeywardEnv>();
 * app.use(keyward());
 * app.get("/me", (c) => c.json(c.get("principal")));
 */
export function keyward({ rateLimit: limit, stream }: KeywardOptions = {}): MiddlewareHandler<KeywardEnv> {
  return async function keywardGuard(c, next) {
    // A second pass would count the request twice and replay an ephemeral key.
    if (admitted.has(c)) return next();
    const response = await serve(c.req.raw, c.env as Env, backgroundOf(c), async (exchange) => {
      const stopped = await checkpoint(exchange, { ...requirementAhead(c), limit, stream });
      const principal = exchange.decision?.principal;
      if (stopped || !principal) return stopped ?? problemReply(refusal("missing_key"));
      admitted.set(c, principal);
      // A copy, since the principal is cached and a handler could change it.
      c.set("principal", structuredClone({ ...describePrincipal(principal), meta: principal.meta }));
      await next();
      // A response from fetch() has immutable headers.
      return new Response(c.res.body, c.res);
    });
    // Hono would otherwise copy the earlier response's headers over ours.
    c.res = undefined;
    c.res = response;
  };
}

const NOT_GUARDED = refusal("misconfigured", "requireRole() and requireScopes() must come after keyward().");

function requiring(requirement: Requirement): MiddlewareHandler<KeywardEnv> {
  const middleware: MiddlewareHandler<KeywardEnv> = async (c, next) => {
    const principal = admitted.get(c);
    const refused = principal ? checkRequirement(principal, requirement) : NOT_GUARDED;
    return refused ? problemReply(refused) : next();
  };
  requirements.set(middleware, requirement);
  return middleware;
}

/**
 * Admits this role and those above it.
 *
 * @example
 * app.post("/orders", requireRole("Curator"), createOrder);
 */
export function requireRole(lowest: Role): MiddlewareHandler<KeywardEnv> {
  const role = findRole(String(lowest));
  if (!role) throw new TypeError(`requireRole() takes one of ${ROLES.join(", ")}.`);
  return requiring({ role });
}

/**
 * Admits a caller who holds every one of these scopes.
 *
 * @example
 * app.put("/orders/:id", requireScopes("orders.read", "orders.write"), updateOrder);
 */
export function requireScopes(...names: (string | readonly string[])[]): MiddlewareHandler<KeywardEnv> {
  const scopes = names.flat();
  if (scopes.length === 0) throw new TypeError("requireScopes() takes at least one scope.");
  return requiring({ scopes });
}
