import { SECOND, secondsUntil } from "../base/time.ts";
import { type ErrorDetails, KeywardError } from "./error.ts";
import { baseUrlOf, type ClientOptions, credentialHeaderOf } from "./options.ts";
import type { InputOf, LastArgument, ReplyOf, Route } from "./routes.ts";
import type { ProblemCode } from "./types.ts";

interface CallOptions {
  headers?: Record<string, string>;
  /** Whether to try again after a 503, when the first attempt may have taken effect. Default: by the method. */
  repeatable?: boolean;
}

/** A call to any route, as the transport sees it. */
export interface Call extends CallOptions {
  params?: object;
  query?: object;
  body?: unknown;
}

type CallTo<R extends Route> = LastArgument<InputOf<R> & CallOptions>;

/** @example send("PATCH /profiles/{id}", { params: { id }, body: { name } }) */
export interface Transport {
  baseUrl: string;
  request<R extends Route>(route: R, ...call: CallTo<R>): Promise<{ body: ReplyOf<R>; headers: Headers }>;
  send<R extends Route>(route: R, ...call: CallTo<R>): Promise<ReplyOf<R>>;
  csv<R extends Route>(route: R, ...call: CallTo<R>): Promise<string>;
}

const IDEMPOTENT_METHODS = ["GET", "PUT", "DELETE"];
const MOST_ATTEMPTS = 6;
/** As Cloudflare writes it in plain text, in HTML and in JSON. */
const CLOUDFLARE_ERROR = /error[ _-]code\W{1,4}(1\d{3})\b/i;

/** One segment of a path. An empty one, or dots, would turn a call on one record into a call on its collection. */
function segment(value: unknown): string {
  if (Number.isInteger(value)) return String(value);
  if (typeof value !== "string" || /^\.{0,2}$/.test(value.trim())) throw new TypeError("An id or a name is required.");
  return encodeURIComponent(value);
}

function fillPath(template: string, params: object = {}): string {
  return template.replace(/\{(\w+)\}/g, (_, name) => segment(Reflect.get(params, name)));
}

function queryString(query: object = {}): string {
  const given = Object.entries(query).flatMap(([name, value]): [string, string][] =>
    value === undefined ? [] : [[name, String(value)]],
  );
  return given.length > 0 ? `?${new URLSearchParams(given)}` : "";
}

function retryAfterOf(headers: Headers): number | undefined {
  const value = headers.get("retry-after") ?? "";
  const seconds = /^\d+$/.test(value) ? Number(value) : secondsUntil(Date.parse(value), Date.now());
  return Number.isNaN(seconds) ? undefined : seconds;
}

function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(text);
    return typeof value === "object" && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}

function jsonOf(response: Response, text: string): unknown {
  if (response.status === 204) return undefined;
  return (response.ok && parseObject(text)) || throwFailure(response, text);
}

function csvOf(response: Response, text: string): string {
  return response.ok && response.headers.get("content-type")?.startsWith("text/csv")
    ? text
    : throwFailure(response, text);
}

function throwFailure({ ok, status, headers }: Response, text: string): never {
  const body = parseObject(text);
  const details = { status, retryAfter: retryAfterOf(headers) };
  if (String(body?.type).startsWith("urn:keyward:problem:")) {
    const errors = body?.errors as ErrorDetails["errors"];
    throw new KeywardError(body?.code as ProblemCode, String(body?.detail), { ...details, errors });
  }
  const cloudflareError = ok ? undefined : Number(CLOUDFLARE_ERROR.exec(text)?.[1]);
  if (cloudflareError) {
    const message = `Cloudflare answered in Keyward's place, with its error ${cloudflareError} (HTTP ${status}).`;
    throw new KeywardError("unexpected_reply", message, { ...details, cloudflareError });
  }
  const what = status >= 300 && status < 400 ? "a redirect, which is never followed with a key" : "not Keyward's";
  throw new KeywardError("unexpected_reply", `The reply (HTTP ${status}) is ${what}. Check the URL.`, details);
}

/** A throttled call was refused before it did anything. Bans and quotas last too long to wait out. */
function mayRetry({ code, status }: KeywardError, repeatable: boolean): boolean {
  return code === "rate_limited" || (repeatable && status === 503 && code !== "misconfigured");
}

function pause(seconds: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, signal?.aborted ? 0 : seconds * SECOND);
    signal?.addEventListener("abort", end);
  });
}

function innermostMessage(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return (error.cause ? innermostMessage(error.cause) : "") || error.message;
}

export function createTransport(options: ClientOptions): Transport {
  const { timeoutMs = 30 * SECOND, maxWaitSeconds = 90, onWait, signal, fetch: fetcher = fetch } = options;
  const baseUrl = baseUrlOf(options);
  const credential = credentialHeaderOf(options);

  async function attempt(url: string, init: RequestInit): Promise<{ response: Response; text: string }> {
    signal?.throwIfAborted();
    const deadline = AbortSignal.timeout(timeoutMs);
    try {
      const response = await fetcher(url, { ...init, signal: signal ? AbortSignal.any([signal, deadline]) : deadline });
      return { response, text: await response.text() };
    } catch (cause) {
      signal?.throwIfAborted();
      if (deadline.aborted) throw new KeywardError("timeout", `${baseUrl} did not answer within ${timeoutMs} ms.`);
      throw new KeywardError("unreachable", `Cannot reach ${baseUrl}: ${innermostMessage(cause)}.`, { cause });
    }
  }

  async function request<Body>(
    route: Route,
    read: (response: Response, text: string) => unknown,
    call: Call = {},
  ): Promise<{ body: Body; headers: Headers }> {
    const [method = "", path = ""] = route.split(" ");
    const { params, query, body, headers, repeatable = IDEMPOTENT_METHODS.includes(method) } = call;
    const url = baseUrl + fillPath(path, params) + queryString(query);
    const init: RequestInit = {
      method,
      redirect: "manual",
      headers: { ...credential, ...(body !== undefined && { "content-type": "application/json" }), ...headers },
      body: JSON.stringify(body),
    };
    for (let attempts = 1, waited = 0; ; attempts++) {
      const { response, text } = await attempt(url, init);
      try {
        return { body: read(response, text) as Body, headers: response.headers };
      } catch (error) {
        if (!(error instanceof KeywardError) || error.retryAfter === undefined) throw error;
        const seconds = Math.max(1, error.retryAfter);
        waited += seconds;
        if (!mayRetry(error, repeatable) || waited > maxWaitSeconds || attempts === MOST_ATTEMPTS) throw error;
        onWait?.(seconds, error);
        await pause(seconds, signal);
      }
    }
  }

  return {
    baseUrl,
    request: (route, ...[call]) => request(route, jsonOf, call),
    send: async (route, ...[call]) => (await request<ReplyOf<typeof route>>(route, jsonOf, call)).body,
    csv: async (route, ...[call]) => (await request<string>(route, csvOf, call)).body,
  };
}
