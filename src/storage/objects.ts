import { DeadlineError, sleep } from "../base/time.ts";
import { call, type DependencyError, type Runtime } from "./runtime.ts";

/** The pause before each further try. */
const RETRY_PAUSES_MS = [0, 50];

/** Such an object has dropped the call unread. */
export function isOverloaded(error: unknown): boolean {
  return (error as { cause?: { overloaded?: boolean } }).cause?.overloaded === true;
}

/** After a timeout the caller has waited long enough, and an overloaded object needs fewer calls. */
function mayRetry(error: DependencyError): boolean {
  return !(error.cause instanceof DeadlineError) && !isOverloaded(error);
}

/**
 * Calls a Durable Object, and again if that fails, as calls do on every deploy. `ask` must be safe to
 * repeat, and must make a new stub each time, since one that has thrown stays broken.
 */
export async function callWithRetries<Result>(runtime: Runtime, ask: () => Promise<Result>): Promise<Result> {
  for (let tries = 0; ; tries++) {
    try {
      return await call(runtime, "Durable Object", ask());
    } catch (error) {
      const pauseMs = RETRY_PAUSES_MS[tries];
      if (pauseMs === undefined || !mayRetry(error as DependencyError)) throw error;
      if (pauseMs > 0) await sleep(pauseMs);
    }
  }
}

let idPrefix: string | undefined;
let idsMade = 0;

/** Names one call and its retries, so that the object can count them once. Cheaper than a random id for each. */
export function newCallId(): string {
  idPrefix ??= crypto.getRandomValues(new Uint8Array(6)).toBase64();
  return idPrefix + (idsMade++).toString(36);
}
