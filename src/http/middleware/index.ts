import type { Context, MiddlewareHandler } from "hono";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import {
  type BuiltInLimit,
  findRole,
  METERS,
  type Meter,
  type Requirement,
  ROLES,
  type Role,
} from "../../base/access.ts";
import type { Env } from "../../base/env.ts";
import { PROBLEMS, type Refusal, refusal } from "../../base/errors.ts";
import { unitsField } from "../../base/fields.ts";
import { checkRequirement, describePrincipal, type Principal } from "../../base/principal.ts";
import type { Access } from "../../guard/access.ts";
import { chargeAnotherLimit, chargeAnotherPrice, type Decision } from "../../guard/decide.ts";
import { recordRequest } from "../../guard/record-request.ts";
import { settleDecision } from "../../guard/settle.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { authorize } from "../pipeline/authorize.ts";
import { finishReply } from "../pipeline/headers.ts";
import { settleByReply } from "../pipeline/metering.ts";
import { problemReply, refuseRequest } from "../pipeline/replies.ts";
import type { RequestContext } from "../pipeline/request-context.ts";
import { finishAndRecord, requestContextOrRefusal } from "../pipeline/serve.ts";
import { announceAccess, lookAhead } from "./look-ahead.ts";

export type { Role } from "../../base/access.ts";

/** Who is calling, as `c.get("principal")`. */
export interface KeywardPrincipal {
  /** Null for a JWT. */
  keyId: string | null;
  role: Role;
  scopes: readonly string[];
  ownerId: string;
  organizationId: string | null;
  planId: string | null;
  meta: Record<string, unknown> | null;
}

/** For `new Hono<KeywardEnv>()`. */
export interface KeywardEnv {
  Variables: { principal: KeywardPrincipal };
}

export interface KeywardOptions {
  /** The per-address limit to charge. Default: `general`. */
  rateLimit?: BuiltInLimit;
  /** Also takes the key from the `access_token` query value or a subprotocol, for EventSource and WebSocket clients. */
  stream?: boolean;
  /** Also takes the key from the query value of this name, for clients that can only be given a URL. */
  keyQuery?: string;
  /** Units of quota for each call. Default: 1; 0 is free. With a `meter` they are held until the real cost is known. */
  cost?: number;
  /** Takes the real cost from the response: its X-Keyward-Cost header, or the tokens that an LLM reports in it. */
  meter?: Meter;
}

type Middleware = MiddlewareHandler<KeywardEnv>;
/** Ends a request with a refusal, by answering it or by throwing. */
type Refuse = (c: Context, response: Response) => Response | undefined;

/** A request that keyward() let through. */
interface Admission {
  context: RequestContext;
  principal: Principal;
  /** The later middleware whose options the decision took into account. */
  foreseen: Set<object>;
  /** Later middleware refused it. */
  refused?: boolean;
  /** That refusal, answered or thrown. A wrapper may still answer otherwise. */
  refusedWith?: Refusal;
}

const admissions = new WeakMap<Context, Admission>();
/** Makes each of our middleware again, with another way to refuse. */
const factories = new WeakMap<object, (refuse: Refuse) => Middleware>();

function backgroundOf(c: Context): Runtime["execution"] {
  try {
    return c.executionCtx;
  } catch {
    // `app.request()` in a test has no execution context.
    return { waitUntil() {} };
  }
}

function replaceResponse(c: Context, response: Response): void {
  // Hono would otherwise copy the earlier response's headers over ours.
  c.res = undefined;
  c.res = response;
}

/** Keeps the headers that earlier middleware, such as cors(), has set. */
function answer(c: Context, response: Response): Response {
  const ours = new Set(response.headers.keys());
  for (const [name, value] of c.res.headers)
    if (!ours.has(name) || name === "vary") response.headers.append(name, value);
  replaceResponse(c, response);
  return response;
}

/** A wrapper may drop this response or return another, so it is left unfinished for keyward() to settle. */
function answerUnlessReplaced(c: Context, response: Response): Response {
  answer(c, response);
  const admission = admissions.get(c);
  if (admission) {
    admission.refused = true;
    c.finalized = false;
  }
  return response;
}

function throwRefusal(_c: Context, res: Response): never {
  throw new HTTPException(res.status as ContentfulStatusCode, { res });
}

function define(factory: (refuse: Refuse) => Middleware, refuse: Refuse): Middleware {
  const middleware = factory(refuse);
  factories.set(middleware, factory);
  return middleware;
}

function accessOf({ rateLimit: limit, stream, keyQuery, cost, meter }: KeywardOptions): Access {
  return { limit, stream, keyQuery, cost, meter };
}

/** For a second keyward() that the first could not foresee. A second decision would count the request twice and replay an ephemeral key. */
async function applyLate({ context }: Admission, options: KeywardOptions): Promise<Refusal | undefined> {
  const { client, path } = context;
  const decision = context.decision as Decision;
  const { rateLimit, cost = decision.access?.cost, meter = decision.access?.meter } = options;
  const overLimit = rateLimit && (await chargeAnotherLimit(decision, { client, path }, rateLimit));
  const isSamePrice = cost === decision.access?.cost && meter === decision.access?.meter;
  return overLimit ?? (isSamePrice ? undefined : chargeAnotherPrice(decision, { cost, meter }));
}

/** The app gave no response, which makes the call a free 500. */
async function finishUnanswered(context: RequestContext): Promise<void> {
  await settleDecision(context.decision as Decision, "failed");
  recordRequest(context, 500, undefined);
}

/** Settles the call by what the app answered, and adds Keyward's headers. */
async function finish(c: Context, { context, refused, refusedWith }: Admission): Promise<void> {
  const decision = context.decision as Decision;
  // With no response at all, Hono reports the handler that forgot to return one.
  if (!c.finalized && !refused) return finishUnanswered(context);
  const standing = refusedWith && PROBLEMS[refusedWith.code][0] === c.res.status ? refusedWith : undefined;
  if (standing) {
    context.upstreamMs = undefined;
    await settleDecision(decision, "failed");
  }
  // A response from fetch() is immutable.
  const response = await settleByReply(decision, new Response(c.res.body, c.res), decision.access?.meter);
  replaceResponse(c, finishReply(context, response));
  recordRequest(context, response.status, standing);
}

function guarding(options: KeywardOptions, refuse: Refuse): Middleware {
  return async function keywardGuard(c, next) {
    const earlier = admissions.get(c);
    if (earlier) {
      const refused = earlier.foreseen.has(keywardGuard) ? undefined : await applyLate(earlier, options);
      if (!refused) return next();
      earlier.refusedWith = refused;
      return void refuse(c, problemReply(refused));
    }

    const context = requestContextOrRefusal(c.req.raw, c.env as Env, backgroundOf(c));
    if (context instanceof Response) return void refuse(c, context);
    const { access, foreseen } = lookAhead(c, accessOf(options));
    const stopped = await authorize(context, access);
    const principal = context.decision?.principal;
    if (stopped || !principal) {
      const response = finishAndRecord(context, stopped ?? refuseRequest(context, refusal("missing_key")));
      // A preflight's answer and a redirect are not refusals.
      return void (response.status < 400 ? answer : refuse)(c, response);
    }

    const admission: Admission = { context, principal, foreseen };
    admissions.set(c, admission);
    // A copy, since the principal is cached and a handler could change it.
    c.set(
      "principal",
      structuredClone({ ...describePrincipal(principal), planId: principal.planId ?? null, meta: principal.meta }),
    );
    const handedOnAt = Date.now();
    try {
      await next();
    } catch (error) {
      // Hono turns only an Error into a response.
      await finishUnanswered(context);
      throw error;
    }
    context.upstreamMs = Date.now() - handedOnAt;
    await finish(c, admission);
  };
}

/**
 * Puts each request through Keyward's decision. The Worker needs Keyward's bindings and settings.
 *
 * @example
 * const app = new Hono<KeywardEnv>();
 * app.use(keyward());
 * app.get("/me", (c) => c.json(c.get("principal")));
 */
export function keyward(options: KeywardOptions = {}): Middleware {
  const { cost = 1, meter } = options;
  if (!unitsField.safeParse(cost).success) throw new TypeError("keyward()'s cost must be a whole number from 0.");
  if (meter !== undefined && !METERS.includes(meter))
    throw new TypeError(`keyward()'s meter is ${METERS.join(" or ")}.`);
  const middleware = define((refuse) => guarding(options, refuse), answer);
  return announceAccess(middleware, accessOf(options));
}

const NOT_GUARDED = refusal("misconfigured", "requireRole() and requireScopes() must come after keyward().");

function requiring(requirement: Requirement): Middleware {
  const lackOf = (c: Context): Refusal | undefined => {
    const principal = admissions.get(c)?.principal;
    return principal ? checkRequirement(principal, requirement) : NOT_GUARDED;
  };
  const factory =
    (refuse: Refuse): Middleware =>
    async (c, next) => {
      const refused = lackOf(c);
      if (!refused) return next();
      const admission = admissions.get(c);
      if (admission) admission.refusedWith = refused;
      return refuse(c, problemReply(refused));
    };
  return announceAccess(define(factory, answerUnlessReplaced), requirement);
}

/**
 * Admits this role and those above it.
 *
 * @example
 * app.post("/orders", requireRole("Curator"), createOrder);
 */
export function requireRole(lowest: Role): Middleware {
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
export function requireScopes(...names: (string | readonly string[])[]): Middleware {
  const scopes = names.flat();
  if (scopes.length === 0) throw new TypeError("requireScopes() takes at least one scope.");
  return requiring({ scopes });
}

/**
 * The same middleware, but it throws its refusals as HTTPException, as Hono's own do.
 * That is what makes `some()` try the next one, and it brings refusals to `app.onError`.
 *
 * @example
 * app.use(some(throwing(keyward()), bearerAuth({ token })));
 */
export function throwing(middleware: Middleware): Middleware {
  const factory = factories.get(middleware);
  if (!factory) throw new TypeError("throwing() takes keyward(), requireRole() or requireScopes().");
  // Not announced to the look-ahead, whose refusal would be answered and not thrown.
  return factory(throwRefusal);
}
