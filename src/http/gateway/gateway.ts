import { fail } from "../../base/errors.ts";
import { describeError, log } from "../../base/log.ts";
import { SECOND, withDeadline } from "../../base/time.ts";
import { injectedHeaders } from "../../domain/secrets/inject.ts";
import { accessByPolicy } from "../../guard/access.ts";
import type { Credentials } from "../../guard/auth-request.ts";
import type { Decision } from "../../guard/decide.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { authorize, credentialsOf } from "../pipeline/authorize.ts";
import { type RequestContext, wantsWebSocket } from "../pipeline/request-context.ts";
import { checkedBody } from "./checked-body.ts";
import { secretsFilter } from "./secrets-filter.ts";
import { forwardableHeaders, upstreamHeaders, upstreamQuery } from "./upstream-request.ts";
import { basePathOf, clientResponse } from "./upstream-response.ts";

/** SignalR's long polling holds a request for 90 s. */
const STREAM_TIMEOUT_MS = 120 * SECOND;
/** An upload earns time at this slow rate; one of unknown length is taken for Cloudflare's usual largest. */
const UPLOAD = { bytesPerMs: 32, unknownLength: 100_000_000 };

export function hasUpstream({ env, settings }: Runtime): boolean {
  return env.UPSTREAM !== undefined || settings.upstreamUrl !== undefined;
}

/** Until the reply's headers. Its body may then take as long as it likes. */
function timeoutFor({ runtime, request }: RequestContext, stream: boolean | undefined): number {
  const length = request.body ? Number(request.headers.get("content-length") ?? UPLOAD.unknownLength) : 0;
  return Math.max(runtime.settings.upstreamTimeoutMs, stream ? STREAM_TIMEOUT_MS : 0) + length / UPLOAD.bytesPerMs;
}

async function forward(context: RequestContext, decision: Decision, credentials: Credentials): Promise<Response> {
  const {
    request,
    runtime: { env, settings },
  } = context;
  const { access, facts } = decision;
  const { pathFields, inject } = access?.rule ?? {};
  const body = pathFields?.length ? await checkedBody(context, pathFields) : request.body;
  const given = forwardableHeaders(context);
  const holdsSecret = await secretsFilter(context, decision, credentials, given);
  const headers = upstreamHeaders(context, given, holdsSecret);
  if (inject) {
    const { rules } = await facts.snapshot();
    for (const [name, value] of await injectedHeaders(settings, rules, inject)) headers[name.toLowerCase()] = value;
  }

  const upstream = settings.upstreamUrl;
  const base = upstream ? upstream.origin + basePathOf(upstream) : context.origin;
  const url = base + context.path + upstreamQuery(context.queryString, holdsSecret);
  // Following a redirect would carry our headers to another host.
  const init = {
    method: request.method,
    headers,
    body: /^(GET|HEAD)$/.test(request.method) ? null : body,
    redirect: "manual",
  };
  try {
    // Without no-store, Cloudflare's cache could answer one key with another's reply.
    const sent = env.UPSTREAM ? env.UPSTREAM.fetch(url, init) : fetch(url, { ...init, cache: "no-store" });
    return clientResponse(context, await withDeadline(sent, timeoutFor(context, access?.stream)), upstream);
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
  const stopped = await authorize(context, (rules) => accessByPolicy(rules, target), credentials);
  return stopped ?? forward(context, context.decision as Decision, credentials);
}
