import { errorTypeOf, isWorthRetrying, PROBLEMS, type Refusal } from "../../base/errors.ts";
import type { RequestContext } from "./request-context.ts";

export function jsonReply(body: unknown, status = 200, headers?: Record<string, string>): Response {
  return new Response(JSON.stringify(body), {
    status,
    headers: { "content-type": "application/json", "cache-control": "no-store", ...headers },
  });
}

export function emptyReply(status: number, headers?: Record<string, string>): Response {
  return new Response(null, { status, headers: { "cache-control": "no-store", ...headers } });
}

/** RFC 9457. */
export function problemReply(refused: Refusal): Response {
  const { code, detail, retryAfter, errors, proxyError } = refused;
  const [status, title] = PROBLEMS[code];
  const headers: Record<string, string> = { "content-type": "application/problem+json" };
  if (retryAfter !== undefined) headers["retry-after"] = String(retryAfter);
  if (!isWorthRetrying(refused)) headers["x-should-retry"] = "false";
  if (proxyError) headers["proxy-status"] = `keyward; error=${proxyError}`;
  if (status === 401)
    headers["www-authenticate"] = `Bearer realm="keyward"${code === "missing_key" ? "" : ', error="invalid_token"'}`;
  // The openai package, and others like it, show a reason only if they find it here.
  const error = { message: detail, type: errorTypeOf(code), code };
  const body = { type: `urn:keyward:problem:${code}`, title, status, code, detail, errors, error };
  return jsonReply(body, status, headers);
}

/** The same, for a refusal that is not the decision's, so that the request log learns of it. */
export function refuseRequest(context: RequestContext, refused: Refusal): Response {
  context.refusal = refused;
  return problemReply(refused);
}
