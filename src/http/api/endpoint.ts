import { type OpenAPIHono, type RouteConfig, z } from "@hono/zod-openapi";
import type { Context } from "hono";
import { fieldName, invalidField, PROBLEMS, type ProblemCode, parseInput, RefusalError } from "../../base/errors.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { memoize } from "../../base/memoize.ts";
import type { Caller } from "../../base/principal.ts";
import { nearMiss } from "../../base/text.ts";
import type { Access } from "../../guard/access.ts";
import type { Credentials } from "../../guard/auth-request.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { guard } from "../pipeline/authorize.ts";
import { decodeJson, readBody } from "../pipeline/body.ts";
import { emptyReply, jsonReply } from "../pipeline/replies.ts";
import { callerOf, type OwnRoutes, type RequestContext } from "../pipeline/request-context.ts";

export type Api = OpenAPIHono<OwnRoutes>;

type Parsed<Schema> = Schema extends z.ZodType ? z.output<Schema> : undefined;

interface Description<Params, Query, Body, Reply> {
  method: "get" | "post" | "put" | "patch" | "delete";
  /** With `{name}` for a variable segment. */
  path: string;
  summary: string;
  tag: string;
  params?: Params;
  query?: Query;
  /** Filters that pick one customer's data. Left blank by an unset variable, they would give everyone's. */
  neverBlank?: readonly string[];
  body?: Body;
  maxBodyBytes?: number;
  /** For a route that judges a client: finds its key in the body, which a cold isolate then reads before the decision. */
  clientCredentials?(body: unknown): Credentials;
  /** With no reply schema the status is 204. */
  reply?: Reply;
  /** The route can also answer with a CSV file. */
  csv?: boolean;
  status?: number;
}

type AnyDescription = Description<
  z.ZodObject | undefined,
  z.ZodObject | undefined,
  z.ZodType | undefined,
  z.ZodType | undefined
>;

interface Call<Params, Query, Body> {
  runtime: Runtime;
  caller: Caller;
  context: RequestContext;
  params: Parsed<Params>;
  query: Parsed<Query>;
  body: Parsed<Body>;
}

const problem = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.enum(Object.keys(PROBLEMS) as ProblemCode[]),
    detail: z.string(),
    errors: z.array(z.object({ field: z.string(), message: z.string() })).optional(),
    error: z
      .object({ message: z.string(), type: z.string(), code: z.string() })
      .meta({ description: "The same detail and code, where LLM clients look for them." }),
  })
  .meta({ id: "Problem" });

function describeAccess(access: Access | undefined): string {
  if (!access) return "Needs no key.";
  const needs = [
    access.role && `the ${access.role} role`,
    ...(access.scopes ?? []).map((scope) => `the scope \`${scope}\``),
  ];
  return `Needs ${needs.filter(Boolean).join(" and ") || "any credential"}.`;
}

/** Adds a route to the OpenAPI description. */
export function describe(api: Api, route: AnyDescription & { access?: Access }): void {
  const { method, path, summary, tag, params, query, body, reply, access, status = reply ? 200 : 204 } = route;
  const csv = route.csv && { "text/csv": { schema: z.string() } };
  const responses: RouteConfig["responses"] = {
    [status]: { description: "Success", ...(reply && { content: { "application/json": { schema: reply }, ...csv } }) },
    default: { description: "A refusal", content: { "application/problem+json": { schema: problem } } },
  };
  api.openAPIRegistry.registerPath({
    method,
    path,
    summary,
    description: describeAccess(access),
    tags: [tag],
    ...(!access && { security: [] }),
    request: { params, query, ...(body && { body: { content: { "application/json": { schema: body } } } }) },
    responses,
  });
}

/** Whatever its Content-Type, as `curl -d` sends the wrong one. No body reads as `{}`. */
async function readJson(request: Request, maxBytes: number): Promise<unknown> {
  const bytes = await readBody(request, maxBytes);
  return bytes.length === 0 ? {} : decodeJson(bytes).value;
}

type QueryValues = Record<string, string | undefined>;

/** A blank value, as a form sends for an empty field, is unset. */
function filledIn(values: QueryValues, neverBlank: readonly string[] = []): QueryValues {
  const blank = neverBlank.find((name) => values[name] === "");
  if (blank) throw new RefusalError(invalidField(blank, "is blank; give a value, or leave it out to list everything"));
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== ""));
}

/** Programs written for 0.1.0 may send these routes other query values, such as cache busters. */
const RELEASED_ROUTE = /^\/(?!keyward\/)|^\/keyward\/(whoami|verify|failures|bans|secrets\/reencrypt)\b/;

/** A misspelt filter would be ignored, and so list everything. A `lenient` route refuses only such near misses. */
function refuseUnknownValues(values: object, known: string[], lenient: boolean): void {
  for (const name of Object.keys(values).filter((given) => !known.includes(given))) {
    const meant = nearMiss(name, known);
    if (!meant && lenient) continue;
    throw new RefusalError(
      invalidField(fieldName([name]), `unknown query value${meant ? `; did you mean ${meant}?` : ""}`),
    );
  }
}

/**
 * Mounts a route. One description gives its guard, its validation, its types and its OpenAPI entry,
 * and input is validated only once the caller is admitted.
 */
export function endpoint<
  Params extends z.ZodObject | undefined = undefined,
  Query extends z.ZodObject | undefined = undefined,
  Body extends z.ZodType | undefined = undefined,
  Reply extends z.ZodType | undefined = undefined,
>(
  api: Api,
  route: Description<Params, Query, Body, Reply> & { access: Access },
  handle: (
    call: Call<Params, Query, Body>,
  ) => Promise<(Reply extends z.ZodType ? z.output<Reply> : unknown) | Response>,
): void {
  const {
    method,
    path,
    access,
    params,
    query,
    body,
    reply,
    status,
    maxBodyBytes = INPUT_LIMITS.adminBodyBytes,
  } = route;
  describe(api, route);
  const bodyOf = memoize((context: RequestContext) => readJson(context.request, maxBodyBytes));
  const { clientCredentials } = route;
  // A bad body is refused by the handler, once the caller is admitted.
  const peek = clientCredentials && ((context: RequestContext) => bodyOf(context).then(clientCredentials, () => ({})));
  const [knownValues, lenient] = [Object.keys(query?.shape ?? {}), RELEASED_ROUTE.test(path)];
  const handler = async (c: Context<OwnRoutes>): Promise<Response> => {
    const context = c.env;
    const caller = callerOf(context);
    const values = context.queryString ? filledIn(c.req.query(), route.neverBlank) : {};
    refuseUnknownValues(values, knownValues, lenient);
    const call = {
      runtime: context.runtime,
      caller,
      context,
      params: params && parseInput(params, c.req.param()),
      query: query && parseInput(query, values),
      body: body && parseInput(body, await bodyOf(context)),
    };
    const result = await handle(call as Call<Params, Query, Body>);
    if (result instanceof Response) return result;
    return reply ? jsonReply(result, status) : emptyReply(204);
  };
  api.on(method, path.replace(/\{(\w+)\}/g, ":$1"), guard(access, peek), handler);
}

export const byId = z.object({ id: z.string().max(128) });
