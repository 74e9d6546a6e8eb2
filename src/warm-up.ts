// V8 compiles a function on its first call. Made at start-up, those calls do not fall in a request's 10 ms on the free plan.
import { clientOf } from "./base/client.ts";
import type { Env } from "./base/env.ts";
import { parseKey } from "./base/key-format.ts";
import { passesFilter } from "./domain/network/filter.ts";
import { accessByPolicy } from "./guard/access.ts";
import { OUR_SHAPES } from "./guard/credential-places.ts";
import { forwardableHeaders, upstreamHeaders } from "./http/gateway/upstream-request.ts";
import { credentialsOf } from "./http/pipeline/authorize.ts";
import { finishReply } from "./http/pipeline/headers.ts";
import { type RequestContext, wantsWebSocket } from "./http/pipeline/request-context.ts";
import type { Rules } from "./storage/facts.ts";
import { createRuntime } from "./storage/runtime.ts";

const PLACEHOLDER = "0".repeat(64);
const SAMPLE_KEY = `kw_${PLACEHOLDER.slice(0, 12)}_${PLACEHOLDER.slice(0, 49)}`;
const SAMPLE_ENV = {
  MASTER_KEY: PLACEHOLDER,
  ENCRYPTION_SALT: PLACEHOLDER,
  UPSTREAM_URL: "https://api.example.com",
  KEYWARD_DB: {},
  KEYWARD_KV: {},
  KEYWARD_LIMITER: {},
  KEYWARD_FEED: {},
};
const SAMPLE_RULES: Rules = { version: "", ipRules: [], policy: null, catalogue: [], providerConfigs: [] };

/** Runs the parts of a gateway request that need no storage, timer or random value, on samples, and throws the results away. */
export function warmUp(): void {
  const request = new Request(SAMPLE_ENV.UPSTREAM_URL, {
    headers: { "x-api-key": SAMPLE_KEY, "cf-connecting-ip": "192.0.2.1", accept: "*/*" },
  });
  const runtime = createRuntime(SAMPLE_ENV as unknown as Env, { waitUntil() {} }, request);
  const client = clientOf(request.headers);
  const origin = SAMPLE_ENV.UPSTREAM_URL;
  const context: RequestContext = {
    runtime,
    request,
    client,
    origin,
    path: "/",
    queryString: "",
    requestId: "",
    startedAt: 0,
  };

  credentialsOf(context);
  parseKey(SAMPLE_KEY);
  passesFilter(runtime.settings, SAMPLE_RULES, client?.address);
  accessByPolicy(SAMPLE_RULES, { method: "GET", path: "/books/1", upgrade: wantsWebSocket(request.headers) });
  upstreamHeaders(context, forwardableHeaders(context), (text) => OUR_SHAPES.test(text));
  finishReply(context, new Response(null));
}
