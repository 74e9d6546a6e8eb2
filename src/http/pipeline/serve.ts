import type { Env } from "../../base/env.ts";
import { RefusalError } from "../../base/errors.ts";
import { createRuntime, type Runtime, refusalFor } from "../../storage/runtime.ts";
import { DEFAULT_SECURITY_HEADERS, finishReply, setSecurityHeaders } from "./headers.ts";
import { problemReply } from "./replies.ts";
import { type Exchange, openExchange } from "./request-context.ts";

function misconfiguredReply(request: Request, error: unknown): Response {
  if (!(error instanceof RefusalError)) throw error;
  const response = problemReply(error.refusal);
  setSecurityHeaders(response.headers, DEFAULT_SECURITY_HEADERS, request.url.startsWith("https:"), crypto.randomUUID());
  return response;
}

/** Gives the reply to send instead when the settings are bad. */
export function openOrRefuse(request: Request, env: Env, context: Runtime["context"]): Exchange | Response {
  try {
    return openExchange(createRuntime(env, context), request);
  } catch (error) {
    return misconfiguredReply(request, error);
  }
}

/** What surrounds every request: the settings before it, a refusal for anything thrown, and the common headers after. */
export async function serve(
  request: Request,
  env: Env,
  context: Runtime["context"],
  answer: (exchange: Exchange) => Response | Promise<Response>,
): Promise<Response> {
  const exchange = openOrRefuse(request, env, context);
  if (exchange instanceof Response) return exchange;
  try {
    return finishReply(exchange, await answer(exchange));
  } catch (error) {
    return finishReply(exchange, problemReply(refusalFor(exchange.runtime, error)));
  }
}
