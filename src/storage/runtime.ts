import type { Env } from "../base/env.ts";
import { type Refusal, RefusalError, refusal } from "../base/errors.ts";
import { describeError, log } from "../base/log.ts";
import { memoize } from "../base/memoize.ts";
import { type Region, regionOf } from "../base/region.ts";
import { readSettings, type Settings } from "../base/settings.ts";
import { withDeadline } from "../base/time.ts";
import { type Database, databaseOf } from "./db/client.ts";

/** The bindings and settings that domain functions work with. Made per request; the settings and the database are per isolate. */
export interface Runtime {
  env: Env;
  settings: Settings;
  db: Database;
  execution: Pick<ExecutionContext, "waitUntil">;
  /** Where the client is. A function, since reading `request.cf` takes time and few requests need it. */
  region?(): Region | undefined;
}

const settingsOf = memoize(readSettings);

/** Throws `misconfigured` when a setting is missing or bad. */
export function createRuntime(env: Env, execution: Runtime["execution"], request?: Request): Runtime {
  const region = request && (() => regionOf(request.cf as IncomingRequestCfProperties | undefined));
  return { env, settings: settingsOf(env), db: databaseOf(env.KEYWARD_DB), execution, region };
}

/** State that lasts as long as the isolate. Keep plain values in it: stubs and promises belong to one request. */
export function perIsolate<Value>(create: (settings: Settings) => Value): (runtime: Runtime) => Value {
  const valueFor = memoize(create);
  return (runtime) => valueFor(runtime.settings);
}

export class DependencyError extends Error {
  override readonly name = "DependencyError";
}

type Dependency = "D1" | "KV" | "Durable Object" | "JWKS";

/** Every call to storage goes through here, to get a deadline. */
export async function call<Result>(
  runtime: Runtime,
  dependency: Dependency,
  work: PromiseLike<Result>,
  timeoutMs: number = runtime.settings.storageTimeoutMs,
): Promise<Result> {
  try {
    return await withDeadline(Promise.resolve(work), timeoutMs);
  } catch (cause) {
    throw new DependencyError(dependency, { cause });
  }
}

export function query<Result>(runtime: Runtime, statement: PromiseLike<Result>): Promise<Result> {
  return call(runtime, "D1", statement);
}

export function logFailure({ settings }: Runtime, error: unknown): void {
  const dependency = error instanceof DependencyError ? error.message : undefined;
  log(settings, "error", dependency ? "dependency_failed" : "unexpected_error", {
    dependency,
    cause: describeError(error),
  });
}

export function inBackground(runtime: Runtime, work: Promise<unknown>): void {
  runtime.execution.waitUntil(work.catch((error: unknown) => logFailure(runtime, error)));
}

export const RETRY_AFTER_FAULT_SECONDS = 2;

/** Fails closed: whatever went wrong, the precise cause is logged and a plain refusal sent. */
export function refusalFor(runtime: Runtime, error: unknown): Refusal {
  if (error instanceof RefusalError) return error.refusal;
  logFailure(runtime, error);
  const detail = error instanceof DependencyError ? `${error.message} did not answer. Try again.` : undefined;
  return refusal("unavailable", detail, RETRY_AFTER_FAULT_SECONDS);
}
