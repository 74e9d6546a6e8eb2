import { callWithRetries } from "../../storage/objects.ts";
import { call, type Runtime } from "../../storage/runtime.ts";
import type { Limiter } from "./limiter.ts";

/** `trusted:` holds a policy's named limits for a trusted key that has no organization to count them. */
export type LimiterName =
  `${"address" | "key" | "organization" | "trusted" | "guesses" | "ephemeral"}:${string}` | "usage-collector";

export function stubOf({ env }: Pick<Runtime, "env">, name: LimiterName): Limiter {
  return env.KEYWARD_LIMITER.getByName(name) as unknown as Limiter;
}

/** For a read, or a write that carries a call id. It is tried again if it fails. */
export function callLimiter<Result>(
  runtime: Runtime,
  name: LimiterName,
  ask: (limiter: Limiter) => Promise<Result>,
): Promise<Result> {
  return callWithRetries(runtime, () => ask(stubOf(runtime, name)));
}

/** For a write that would count twice if it were repeated. */
export function callLimiterOnce<Result>(
  runtime: Runtime,
  name: LimiterName,
  ask: (limiter: Limiter) => Promise<Result>,
): Promise<Result> {
  return call(runtime, "Durable Object", ask(stubOf(runtime, name)));
}
