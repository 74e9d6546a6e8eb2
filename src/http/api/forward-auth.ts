import { z } from "zod";
import { clientAt, clientField } from "../../base/client.ts";
import { PROBLEMS, parseInput, type Refusal } from "../../base/errors.ts";
import { SERVERS } from "../../guard/access.ts";
import { isAllowedOnlyByStar, isPreflight, readCredentials, splitTarget } from "../../guard/auth-request.ts";
import { decideForClient } from "../../guard/delegated.ts";
import { refusalFor } from "../../storage/runtime.ts";
import { authorize, declaredAccess } from "../pipeline/authorize.ts";
import { allowedOrigin, identityHeaders } from "../pipeline/headers.ts";
import { emptyReply, problemReply } from "../pipeline/replies.ts";
import { type RequestContext, wantsWebSocket } from "../pipeline/request-context.ts";
import { type Api, describe } from "./endpoint.ts";
import { methodField } from "./verify.ts";

const forwarded = z.object({
  "X-Forwarded-Method": methodField,
  "X-Forwarded-Uri": z.string(),
  "X-Keyward-Client-IP": clientField.optional(),
});

/** nginx turns any status but 401 and 403 into a 500, so the true one travels in a header. */
function nginxReply(refused: Refusal): Response {
  const [status] = PROBLEMS[refused.code];
  const { body, headers } = problemReply(refused);
  headers.set("x-keyward-status", String(status));
  headers.set("x-keyward-code", refused.code);
  return new Response(body, { status: status === 401 ? 401 : 403, headers });
}

/** Traefik can report an address only in X-Forwarded-For, to which Cloudflare may add the proxy's own. */
function reportedAddress({ request: { headers }, client: proxy }: RequestContext): string | undefined {
  const reported = headers.get("x-keyward-client-ip") || undefined;
  if (reported !== "x-forwarded-for") return reported;
  const hops = (headers.get(reported) ?? "").split(",");
  if (hops.length > 1 && clientAt(hops.at(-1) ?? "")?.address.text === proxy?.address.text) hops.pop();
  return hops.at(-1);
}

async function decideForwarded(context: RequestContext): Promise<Refusal | Response> {
  const {
    runtime,
    request: { headers },
  } = context;
  const given = parseInput(forwarded, {
    "X-Forwarded-Method": headers.get("x-forwarded-method") || undefined,
    "X-Forwarded-Uri": headers.get("x-forwarded-uri") || undefined,
    "X-Keyward-Client-IP": reportedAddress(context),
  });
  const method = given["X-Forwarded-Method"];
  const { path, queryString } = splitTarget(given["X-Forwarded-Uri"]);
  const credentials = readCredentials(runtime.settings, headers, queryString);
  // A proxy may drop Upgrade from its question, as a hop-by-hop header, but keeps the handshake's key.
  const upgrade = wantsWebSocket(headers) || headers.has("sec-websocket-key");
  const client = given["X-Keyward-Client-IP"];
  context.decision = await decideForClient(context.decision, {
    source: "forward-auth",
    client,
    credentials,
    // A 200 makes the proxy forward the request, so only a preflight from an allowed origin gets one.
    preflight: isPreflight(method, headers, credentials) && allowedOrigin(context) !== undefined,
    target: { method, path, queryString, upgrade },
  });
  context.clientCall = { decision: context.decision, client, target: { method, path } };
  // Every header is sent, empty if need be, so that the proxy overwrites any that the client forged.
  const identity = identityHeaders(context.decision.principal).map(([name, value]) => [name, value ?? ""]);
  return context.decision.refusal ?? emptyReply(200, Object.fromEntries(identity));
}

async function forwardAuth({ env: context }: { env: RequestContext }): Promise<Response> {
  const render = (refused: Refusal): Response => {
    context.refusal = refused;
    return new URLSearchParams(context.queryString).has("nginx") ? nginxReply(refused) : problemReply(refused);
  };
  const { runtime, request } = context;
  const keyHeader = "x-keyward-proxy-key";
  const fromUnlistedOrigin = isAllowedOnlyByStar(runtime.settings, request.headers, context.origin);
  const proxyKey = { key: request.headers.get(keyHeader) ?? undefined, keyHeader, fromUnlistedOrigin };
  context.clientCredentials = () =>
    readCredentials(
      runtime.settings,
      request.headers,
      splitTarget(request.headers.get("x-forwarded-uri") ?? "").queryString,
    );
  const stopped = await authorize(context, SERVERS, proxyKey, render);
  // A proxy forwards the request on any 2xx, so the 204 for a preflight must not be sent here.
  if (stopped)
    return stopped.ok
      ? render({ code: "forbidden", detail: "Ask with GET, and name the method in X-Forwarded-Method." })
      : stopped;
  const answer = await decideForwarded(context).catch((error: unknown) => refusalFor(context.runtime, error));
  return answer instanceof Response ? answer : render(answer);
}

export function mountForwardAuth(api: Api): void {
  const path = "/keyward/forward-auth";
  const summary = "Judge a request for a reverse proxy, whose own key is in X-Keyward-Proxy-Key";
  describe(api, { tag: "Other servers", method: "get", path, summary, access: SERVERS, status: 200 });
  declaredAccess.set(forwardAuth, SERVERS);
  api.all(path, forwardAuth);
}
