import { call, type Runtime } from "../../storage/runtime.ts";
import type { Limiter } from "./limiter.ts";

export type LimiterName = `${"address" | "key" | "guesses" | "ephemeral"}:${string}`;

/** Calls a subject's object through a new stub, since a stub that has thrown stays broken. */
export async function callLimiter<Result>(
  runtime: Runtime,
  subject: LimiterName,
  ask: (limiter: Limiter) => Promise<Result>,
): Promise<Result> {
  return call(runtime, "Durable Object", ask(runtime.env.KEYWARD_LIMITER.getByName(subject) as unknown as Limiter));
}
