import { fail } from "../../base/errors.ts";
import { describeError, log } from "../../base/log.ts";
import { SECOND, withDeadline } from "../../base/time.ts";
import type { PolicyRule } from "../../domain/policy/document.ts";
import { injectedHeaders } from "../../domain/secrets/inject.ts";
import { type Access, accessByPolicy } from "../../guard/access.ts";
import type { Credentials } from "../../guard/auth-request.ts";
import type { Decision } from "../../guard/decide.ts";
import type { Rules } from "../../storage/facts.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { authorize, credentialsOf } from "../pipeline/authorize.ts";
import { type RequestContext, wantsWebSocket } from "../pipeline/request-context.ts";
import { checkedBody } from "./checked-body.ts";
import { missingUpstream, routeOf } from "./route.ts";
import { secretsFilter } from "./secrets-filter.ts";
import { forwardableHeaders, upstreamHeaders, upstreamQuery } from "./upstream-request.ts";
import { clientResponse } from "./upstream-response.ts";

/** SignalR's long polling holds a request for 90 s. */
const STREAM_TIMEOUT_MS = 120 * SECOND;
/** An upload earns time at this slow rate; one of unknown length is taken for Cloudflare's usual largest. */
const UPLOAD = { bytesPerMs: 32, unknownLength: 100_000_000 };

export function hasUpstream({ settings }: Runtime): boolean {
  return settings.defaultUpstream !== undefined || settings.upstreams.size > 0;
}

/** Until the reply's headers. Its body may then take as long as it likes. */
function timeoutFor({ runtime, request }: RequestContext, { stream, timeoutSeconds }: PolicyRule): number {
  const length = request.body ? Number(request.headers.get("content-length") ?? UPLOAD.unknownLength) : 0;
  const usual = Math.max(runtime.settings.upstreamTimeoutMs, stream ? STREAM_TIMEOUT_MS : 0);
  return (timeoutSeconds === undefined ? usual : timeoutSeconds * SECOND) + length / UPLOAD.bytesPerMs;
}

async function forward(context: RequestContext, decision: Decision, credentials: Credentials): Promise<Response> {
  const {
    request,
    runtime: { settings },
  } = context;
  const { access, facts } = decision;
  const rule = access?.rule as PolicyRule;
  const { pathFields, inject } = rule;
  const body = pathFields?.length ? await checkedBody(context, pathFields) : request.body;
  const given = forwardableHeaders(context);
  const holdsSecret = await secretsFilter(context, decision, credentials, given);
  const headers = upstreamHeaders(context, given, holdsSecret);
  if (inject) {
    const { rules } = await facts.snapshot();
    for (const [name, value] of await injectedHeaders(settings, rules, inject)) headers[name.toLowerCase()] = value;
  }

  const route = routeOf(context, rule);
  const url = route.upstreamOrigin + route.base + route.rest + upstreamQuery(context.queryString, holdsSecret);
  // Following a redirect would carry our headers to another host.
  const init = {
    method: request.method,
    headers,
    body: /^(GET|HEAD)$/.test(request.method) ? null : body,
    redirect: "manual",
  };
  try {
    // Without no-store, Cloudflare's cache could answer one key with another's reply.
    const sent = route.binding ? route.binding.fetch(url, init) : fetch(url, { ...init, cache: "no-store" });
    return clientResponse(context, await withDeadline(sent, timeoutFor(context, rule)), route);
  } catch (error) {
    // The cause can quote the URL, whose query may hold the upstream's own secrets.
    log(settings, "error", "upstream_failed", {
      requestId: context.requestId,
      cause: describeError(error).replace(/\?\S*/g, ""),
    });
    return fail("bad_gateway", "The upstream could not be reached, or did not answer in time.");
  }
}

/** Judges a request by the policy and, if it is allowed, forwards it. */
export async function proxy(context: RequestContext): Promise<Response> {
  const { request, path } = context;
  const target = { method: request.method, path, upgrade: wantsWebSocket(request.headers) };
  const credentials = credentialsOf(context);
  const accessFor = (rules: Rules): Access => {
    const access = accessByPolicy(rules, target);
    // Refused at step 8, so that it spends no quota.
    if (access.rule) access.closed ??= missingUpstream(context.runtime.settings, access.rule);
    return access;
  };
  const stopped = await authorize(context, accessFor, credentials);
  return stopped ?? forward(context, context.decision as Decision, credentials);
}
