import { errorTypeOf, isWorthRetrying, PROBLEMS, type Refusal } from "../../base/errors.ts";

export function jsonReply(body: unknown, status = 200, headers?: Record<string, string>): Response {
  return new Response(JSON.stringify(body), {
    status,
    headers: { "content-type": "application/json", "cache-control": "no-store", ...headers },
  });
}

export function emptyReply(status: number, headers?: Record<string, string>): Response {
  return new Response(null, { status, headers: { "cache-control": "no-store", ...headers } });
}

const refusals = new WeakMap<Response, Refusal>();

/** Notes which refusal a reply stands for, so that the request log need not read its body. */
export function standingFor(refused: Refusal | undefined, response: Response): Response {
  if (refused) refusals.set(response, refused);
  return response;
}

export function refusalIn(response: Response): Refusal | undefined {
  return refusals.get(response);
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
  return standingFor(refused, jsonReply(body, status, headers));
}
