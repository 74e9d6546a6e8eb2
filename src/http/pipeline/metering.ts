// Reads a call's real cost from its reply, for the gateway and the middleware alike.
import type { Meter } from "../../base/access.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import type { Decision } from "../../guard/decide.ts";
import { settleDecision } from "../../guard/settle.ts";
import { meterLlmReply } from "../gateway/llm/index.ts";

export const COST_HEADER = "x-keyward-cost";

function countable(units: number | undefined): number | undefined {
  return units !== undefined && units <= INPUT_LIMITS.units ? units : undefined;
}

function costInHeader({ headers }: Response): number | undefined {
  const text = headers.get(COST_HEADER) ?? "";
  return countable(/^\d+$/.test(text) ? Number(text) : undefined);
}

function meterStream(decision: Decision, response: Response, askedForUsage: boolean): Response {
  const { promise, resolve } = Promise.withResolvers<void>();
  decision.settling = promise;
  return meterLlmReply(response, askedForUsage, async ({ tokens, complete }) => {
    const seen = countable(tokens);
    // A stream that was cut short has cost at least what it reported so far, and perhaps its whole hold.
    const cost = complete || seen === undefined ? seen : Math.max(seen, decision.units ?? 0);
    await settleDecision(decision, cost);
    resolve();
  });
}

/**
 * Settles a call by the reply of whatever did its work. That is done before the reply, or its end, reaches the client,
 * whose next call then finds the right balance. The response's headers must be mutable.
 */
export async function settleByReply(
  decision: Decision,
  response: Response,
  meter: Meter | undefined,
  askedForUsage = false,
): Promise<Response> {
  const headerCost = meter === "header" ? costInHeader(response) : undefined;
  response.headers.delete(COST_HEADER);
  if (response.status >= 500) await settleDecision(decision, "failed");
  else if (meter === "llm") return meterStream(decision, response, askedForUsage);
  else if (meter) await settleDecision(decision, headerCost);
  return response;
}
