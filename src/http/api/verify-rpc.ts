import { WorkerEntrypoint } from "cloudflare:workers";
import type { z } from "zod";
import type { Env } from "../../base/env.ts";
import { parseInput, RefusalError, refusal } from "../../base/errors.ts";
import { settleHold, settleRequest } from "../../domain/billing/holds.ts";
import { SERVERS } from "../../guard/access.ts";
import type { AuthRequest } from "../../guard/auth-request.ts";
import { type Decision, decide } from "../../guard/decide.ts";
import { createRuntime } from "../../storage/runtime.ts";
import { claimedCredentials, type VerifyResult, verify, verifyRequest } from "./verify.ts";

export type VerifyRequest = z.input<typeof verifyRequest>;

export type SettleRequest = z.input<typeof settleRequest>;

/**
 * `POST /keyward/verify` and `/keyward/settle` for another Worker, through a service binding with `entrypoint = "Verifier"`.
 * Where the route would not answer 200, a method throws an Error whose message starts with the refusal's code.
 *
 * @example
 * const { valid, code } = await env.KEYWARD.verify(env.KEYWARD_SERVER_KEY, { key, ip });
 */
export class Verifier extends WorkerEntrypoint<Env> {
  verify(serverKey: string, request: VerifyRequest): Promise<VerifyResult> {
    const clientCredentials = () => claimedCredentials(request);
    return this.#asServer(serverKey, (server) => verify(server, parseInput(verifyRequest, request)), clientCredentials);
  }

  settle(serverKey: string, request: SettleRequest): Promise<{ cost: number }> {
    return this.#asServer(serverKey, ({ facts }) => settleHold(facts.runtime, parseInput(settleRequest, request)));
  }

  async #asServer<Result>(
    serverKey: string,
    work: (server: Decision) => Promise<Result>,
    clientCredentials?: AuthRequest["clientCredentials"],
  ): Promise<Result> {
    try {
      const credentials = { key: typeof serverKey === "string" ? serverKey.trim() : undefined };
      const auth = { secure: true, overServiceBinding: true, credentials, clientCredentials };
      const server = await decide(createRuntime(this.env, this.ctx), auth, SERVERS);
      if (!server.principal) throw new RefusalError(server.refusal ?? refusal("missing_key"));
      return await work(server);
    } catch (error) {
      throw error instanceof RefusalError ? new Error(`${error.refusal.code}: ${error.message}`) : error;
    }
  }
}
