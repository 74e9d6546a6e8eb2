import { WorkerEntrypoint } from "cloudflare:workers";
import type { z } from "zod";
import type { Env } from "../../base/env.ts";
import { PROBLEMS, parseInput, RefusalError, refusal } from "../../base/errors.ts";
import { newRequestId } from "../../base/request-id.ts";
import { settleHold, settleRequest } from "../../domain/billing/holds.ts";
import { SERVERS } from "../../guard/access.ts";
import type { AuthRequest } from "../../guard/auth-request.ts";
import { decide } from "../../guard/decide.ts";
import { recordRequest, type ServedRequest } from "../../guard/record-request.ts";
import { createRuntime, refusalFor } from "../../storage/runtime.ts";
import { claimedCredentials, type VerifyResult, verify, verifyRequest } from "./verify.ts";

export type VerifyRequest = z.input<typeof verifyRequest>;

export type SettleRequest = z.input<typeof settleRequest>;

/**
 * `POST /keyward/verify` and `/keyward/settle` for another Worker, through a service binding with `entrypoint = "Verifier"`.
 * Where the route would not answer 200, a method throws an Error whose message starts with the refusal's code and ends with the request's id.
 *
 * @example
 * const { valid, code } = await env.KEYWARD.verify(env.KEYWARD_SERVER_KEY, { key, ip });
 */
export class Verifier extends WorkerEntrypoint<Env> {
  verify(serverKey: string, request: VerifyRequest): Promise<VerifyResult> {
    const work = (served: ServedRequest) => verify(served, parseInput(verifyRequest, request));
    return this.#asServer("/keyward/verify", serverKey, work, () => claimedCredentials(request));
  }

  settle(serverKey: string, request: SettleRequest): Promise<{ cost: number }> {
    const work = ({ runtime }: ServedRequest) => settleHold(runtime, parseInput(settleRequest, request));
    return this.#asServer("/keyward/settle", serverKey, work);
  }

  async #asServer<Result>(
    path: string,
    serverKey: string,
    work: (served: ServedRequest) => Promise<Result>,
    clientCredentials?: AuthRequest["clientCredentials"],
  ): Promise<Result> {
    const startedAt = Date.now();
    const requestId = newRequestId(startedAt);
    let served: ServedRequest | undefined;
    try {
      const runtime = createRuntime(this.env, this.ctx);
      const credentials = { key: typeof serverKey === "string" ? serverKey.trim() : undefined };
      const auth = { secure: true, overServiceBinding: true, credentials, clientCredentials };
      const decision = await decide(runtime, auth, SERVERS);
      served = { runtime, requestId, startedAt, request: { method: "RPC" }, path, decision };
      if (!decision.principal) throw new RefusalError(decision.refusal ?? refusal("missing_key"));
      const result = await work(served);
      recordRequest(served, 200, undefined);
      return result;
    } catch (error) {
      // Bad settings leave nowhere to record it.
      const refused = served ? refusalFor(served.runtime, error) : error instanceof RefusalError && error.refusal;
      if (!refused) throw error;
      if (served) recordRequest(served, PROBLEMS[refused.code][0], refused);
      throw new Error(`${refused.code}: ${refused.detail} (request ${requestId})`);
    }
  }
}
