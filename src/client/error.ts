import type { ProblemCode } from "./types.ts";

/** A refusal's code, or one of three for a call that got no answer from Keyward. */
export type ErrorCode = ProblemCode | "unreachable" | "timeout" | "unexpected_reply";

export interface ErrorDetails {
  status?: number;
  /** Seconds. */
  retryAfter?: number;
  errors?: { field: string; message: string }[];
  cloudflareError?: number;
  cause?: unknown;
}

export class KeywardError extends Error {
  override readonly name = "KeywardError";
  readonly code: ErrorCode;
  /** Undefined when no reply came. */
  readonly status: number | undefined;
  /** Seconds. */
  readonly retryAfter: number | undefined;
  /** For `invalid_request`, each field at fault. */
  readonly errors: NonNullable<ErrorDetails["errors"]>;
  /** For `unexpected_reply`, the number on an error page of Cloudflare's: 1102 if it cut the Worker off. */
  readonly cloudflareError: number | undefined;

  constructor(
    code: ErrorCode,
    message: string,
    { status, retryAfter, errors = [], cloudflareError, cause }: ErrorDetails = {},
  ) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.status = status;
    this.retryAfter = retryAfter;
    this.errors = errors;
    this.cloudflareError = cloudflareError;
  }
}
