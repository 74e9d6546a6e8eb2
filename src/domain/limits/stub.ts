import { call, type Runtime } from "../../storage/runtime.ts";
import type { Limiter } from "./limiter.ts";

export type Subject = `${"address" | "key" | "guesses" | "ephemeral"}:${string}`;

/** Calls a subject's object through a new stub, since a stub that has thrown stays broken. */
export async function askLimiter<Result>(
  runtime: Runtime,
  subject: Subject,
  ask: (limiter: Limiter) => Promise<Result>,
): Promise<Result> {
  return call(runtime, "Durable Object", ask(runtime.env.KEYWARD_LIMITER.getByName(subject) as unknown as Limiter));
}
