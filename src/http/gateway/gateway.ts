import { RefusalError, refusal } from "../../base/errors.ts";
import type { PolicyRule } from "../../domain/policy/document.ts";
import { injectedHeaders } from "../../domain/secrets/inject.ts";
import { type Access, accessByPolicy } from "../../guard/access.ts";
import type { Credentials } from "../../guard/auth-request.ts";
import { SUBPROTOCOLS } from "../../guard/credential-places.ts";
import type { Decision } from "../../guard/decide.ts";
import { settleDecision } from "../../guard/settle.ts";
import type { Rules } from "../../storage/facts.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { authorize, credentialsOf } from "../pipeline/authorize.ts";
import { settleByReply } from "../pipeline/metering.ts";
import { type RequestContext, wantsWebSocket } from "../pipeline/request-context.ts";
import { checkedBody } from "./checked-body.ts";
import { prepareLlmRequest } from "./llm/index.ts";
import { missingUpstream, routeOf } from "./route.ts";
import { secretsFilter } from "./secrets-filter.ts";
import { send } from "./send.ts";
import { translateRequestHeaders } from "./translate.ts";
import { CLIENT_REQUEST_ID, forwardableHeaders, upstreamHeaders, upstreamQuery } from "./upstream-request.ts";
import { clientResponse } from "./upstream-response.ts";

const BODY_ON_GET = refusal(
  "invalid_request",
  "A Worker cannot forward the body of a GET or HEAD request. Use POST, if the upstream accepts it.",
);

export function hasUpstream({ settings }: Runtime): boolean {
  return settings.defaultUpstream !== undefined || settings.upstreams.size > 0;
}

const mayHaveBody = (method: string): boolean => method !== "GET" && method !== "HEAD";

/** Some clients declare a body on every request, and send none. */
async function holdsBytes(body: ReadableStream): Promise<boolean> {
  for await (const chunk of body.values({ preventCancel: true })) if (chunk.byteLength > 0) return true;
  return false;
}

/** A browser drops a socket unless one of its subprotocols is chosen, and the upstream was offered none. */
function acceptKeySubprotocol(response: Response, offered: string): void {
  if (response.status === 101) response.headers.set(SUBPROTOCOLS, offered.split(",", 1).join().trim());
}

async function forward(context: RequestContext, method: string, credentials: Credentials): Promise<Response> {
  const decision = context.decision as Decision;
  const rule = decision.access?.rule as PolicyRule;
  const { pathFields, inject, keyQuery } = rule;
  const checked = pathFields?.length ? await checkedBody(context, pathFields) : undefined;
  const body = !mayHaveBody(method) ? null : checked === undefined ? context.request.body : checked;
  const route = routeOf(context, rule);
  const given = forwardableHeaders(context);
  const holdsSecret = await secretsFilter(context, decision, credentials, given);
  const headers = upstreamHeaders(context, given, holdsSecret);
  const keptSubprotocols = headers[SUBPROTOCOLS];
  translateRequestHeaders(headers, route);
  const clientRequestId = headers[CLIENT_REQUEST_ID];
  if (inject) {
    const { rules } = await decision.facts.snapshot();
    const injected = await injectedHeaders(context.runtime.settings, rules, inject);
    for (const [name, value] of injected) headers[name.toLowerCase()] = value;
  }

  const url =
    route.upstreamOrigin + route.base + route.rest + upstreamQuery(context.queryString, holdsSecret, keyQuery);
  const meter = decision.principal && rule.meter;
  const llm =
    meter === "llm" ? await prepareLlmRequest(url.slice(route.upstreamOrigin.length), headers, body) : undefined;
  const answer = await send(context, rule, route, url, { method, headers, body: llm ? llm.body : body });
  const response = clientResponse(context, credentials, route, answer);
  if (clientRequestId) response.headers.set(CLIENT_REQUEST_ID, clientRequestId);
  if (given[SUBPROTOCOLS] && !keptSubprotocols) acceptKeySubprotocol(response, given[SUBPROTOCOLS]);
  return settleByReply(decision, response, meter, llm?.askedForUsage);
}

/** A call that got no reply is free, unless the upstream may have done its work. */
async function settleFailure(context: RequestContext, error: unknown): Promise<never> {
  const timedOut = error instanceof RefusalError && error.refusal.proxyError === "http_response_timeout";
  const hungUp = context.upstreamMs !== undefined && context.request.signal.aborted;
  await settleDecision(context.decision as Decision, timedOut || hungUp ? undefined : "failed");
  throw error;
}

/** Judges a request by the policy and, if it is allowed, forwards it. */
export async function proxy(context: RequestContext): Promise<Response> {
  const { request, path, runtime } = context;
  const { method } = request;
  const target = { method, path, upgrade: wantsWebSocket(request.headers) };
  const strayBody = mayHaveBody(method) ? null : request.body;
  const unforwardable = strayBody && (await holdsBytes(strayBody)) ? BODY_ON_GET : undefined;
  const credentials = credentialsOf(context);
  const accessFor = (rules: Rules): Access => {
    const access = accessByPolicy(rules, target);
    // Refused at step 8, so that it spends no quota.
    if (access.rule) access.closed ??= missingUpstream(runtime.settings, access.rule) ?? unforwardable;
    return access;
  };
  const stopped = await authorize(context, accessFor, credentials);
  return stopped ?? forward(context, method, credentials).catch((error: unknown) => settleFailure(context, error));
}
