import type { KeywardError } from "./error.ts";

export interface ClientOptions {
  /** Where Keyward's own routes answer, such as `https://keyward.example.com`. */
  url: string;
  apiKey: string;
  /** Default: `X-API-Key`. With `Authorization`, the key or JWT is sent as a bearer token. */
  keyHeader?: string;
  /** Lets the key travel over plain HTTP to a host other than this machine. */
  allowHttp?: boolean;
  /** For each attempt, its reply's body included. Default: 30,000. */
  timeoutMs?: number;
  /** The most that one call waits, in all, on `Retry-After`. Default: 90. With 0, nothing is retried. */
  maxWaitSeconds?: number;
  /** Called before each such wait. */
  onWait?: (seconds: number, reason: KeywardError) => void;
  /** Ends calls and waits in progress. */
  signal?: AbortSignal;
  /** Default: the global one. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

const LOOPBACK = /^((.+\.)?localhost|127(\.\d+){3}|\[::1\])$/;

/** With no trailing slash. No message repeats the URL, which may be a key given in the wrong place. */
export function baseUrlOf({ url, allowHttp }: ClientOptions): string {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password || parsed.search) {
    throw new TypeError("The URL must be like https://keyward.example.com, with no credentials or query.");
  }
  if (parsed.protocol === "http:" && !allowHttp && !LOOPBACK.test(parsed.hostname)) {
    throw new TypeError("Plain HTTP would show the key to the network. Use https, or allow HTTP explicitly.");
  }
  return parsed.origin + parsed.pathname.replace(/\/+$/, "");
}

export function credentialHeaderOf({ apiKey, keyHeader = "X-API-Key" }: ClientOptions): Record<string, string> {
  const key = String(apiKey ?? "").trim();
  // fetch() would refuse such a value with an error that quotes it.
  if (!/^[ -~]+$/.test(key)) throw new TypeError("The API key is empty, or holds characters that a header cannot.");
  return { [keyHeader]: keyHeader.toLowerCase() === "authorization" ? `Bearer ${key}` : key };
}
