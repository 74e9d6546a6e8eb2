import { WorkerEntrypoint } from "cloudflare:workers";
import type { z } from "zod";
import type { Env } from "../../base/env.ts";
import { parseInput, RefusalError, refusal } from "../../base/errors.ts";
import { SERVERS } from "../../guard/access.ts";
import { decide } from "../../guard/decide.ts";
import { createRuntime } from "../../storage/runtime.ts";
import { claimedCredentials, type VerifyResult, verify, verifyRequest } from "./verify.ts";

export type VerifyRequest = z.input<typeof verifyRequest>;

/**
 * `POST /keyward/verify` for another Worker, through a service binding with `entrypoint = "Verifier"`.
 *
 * @example
 * const { valid, code } = await env.KEYWARD.verify(env.KEYWARD_SERVER_KEY, { key, ip });
 */
export class Verifier extends WorkerEntrypoint<Env> {
  /** Where the route would not answer 200, throws an Error whose message starts with the refusal's code. */
  async verify(serverKey: string, request: VerifyRequest): Promise<VerifyResult> {
    try {
      const runtime = createRuntime(this.env, this.ctx);
      const credentials = { key: typeof serverKey === "string" ? serverKey.trim() : undefined };
      const server = await decide(
        runtime,
        {
          secure: true,
          overServiceBinding: true,
          credentials,
          clientCredentials: () => claimedCredentials(request),
          cost: 1,
        },
        SERVERS,
      );
      if (!server.principal) throw new RefusalError(server.refusal ?? refusal("missing_key"));
      return await verify(server, parseInput(verifyRequest, request));
    } catch (error) {
      throw error instanceof RefusalError ? new Error(`${error.refusal.code}: ${error.message}`) : error;
    }
  }
}
