import type { Env } from "../../base/env.ts";
import { RefusalError } from "../../base/errors.ts";
import { recordRequest } from "../../guard/record-request.ts";
import { createRuntime, type Runtime, refusalFor } from "../../storage/runtime.ts";
import { DEFAULT_SECURITY_HEADERS, finishReply, setSecurityHeaders } from "./headers.ts";
import { problemReply, refuseRequest } from "./replies.ts";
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

/** The last step of every reply: the common headers, the counts and the request log. */
export function finishAndRecord(context: RequestContext, response: Response): Response {
  const { status } = finishReply(context, response);
  recordRequest(context, status, status >= 400 ? (context.refusal ?? context.decision?.refusal) : undefined);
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
    return finishAndRecord(context, refuseRequest(context, refusalFor(context.runtime, error)));
  }
}
