import type { Env } from "../../base/env.ts";
import { PROBLEMS, type Refusal, RefusalError, refusal } from "../../base/errors.ts";
import { REFUSAL_CODES } from "../../base/outcomes.ts";
import { recordRequest } from "../../guard/record-request.ts";
import { createRuntime, type Runtime, refusalFor } from "../../storage/runtime.ts";
import { DEFAULT_SECURITY_HEADERS, finishReply, setSecurityHeaders } from "./headers.ts";
import { problemReply, refusalIn } from "./replies.ts";
import { createRequestContext, type RequestContext } from "./request-context.ts";

function misconfiguredReply(request: Request, error: unknown): Response {
  if (!(error instanceof RefusalError)) throw error;
  const response = problemReply(error.refusal);
  setSecurityHeaders(response.headers, DEFAULT_SECURITY_HEADERS, request.url.startsWith("https:"), crypto.randomUUID());
  return response;
}

/** Gives the reply to send instead when the settings are bad. */
export function requestContextOrRefusal(
  request: Request,
  env: Env,
  execution: Runtime["execution"],
): RequestContext | Response {
  try {
    return createRequestContext(createRuntime(env, execution, request), request);
  } catch (error) {
    return misconfiguredReply(request, error);
  }
}

/** Hono answers HEAD with a copy of the reply, which says no more of its refusal than the status. */
function refusalBehind({ decision, upstreamMs }: RequestContext, response: Response): Refusal | undefined {
  const known = refusalIn(response) ?? decision?.refusal;
  if (known || upstreamMs !== undefined) return known;
  return refusal(REFUSAL_CODES.findLast((code) => PROBLEMS[code][0] === response.status) ?? "invalid_request");
}

/** The last step of every reply: the common headers, the counts and the request log. */
export function finishAndRecord(context: RequestContext, response: Response): Response {
  const { status } = finishReply(context, response);
  recordRequest(context, status, status >= 400 ? refusalBehind(context, response) : undefined);
  return response;
}

/** What surrounds every request: the settings before it, a refusal for anything thrown, and the common headers after. */
export async function serve(
  request: Request,
  env: Env,
  execution: Runtime["execution"],
  answer: (context: RequestContext) => Response | Promise<Response>,
): Promise<Response> {
  const context = requestContextOrRefusal(request, env, execution);
  if (context instanceof Response) return context;
  try {
    return finishAndRecord(context, await answer(context));
  } catch (error) {
    return finishAndRecord(context, problemReply(refusalFor(context.runtime, error)));
  }
}
