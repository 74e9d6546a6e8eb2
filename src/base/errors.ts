import type { z } from "zod";
import { quoted } from "./fields.ts";

/** The closed list of refusal codes, with the status and title of each. */
export const PROBLEMS = {
  invalid_request: [400, "The request is not valid"],
  missing_key: [401, "A key is required"],
  invalid_key: [401, "The key is not valid"],
  expired_key: [401, "The key has expired"],
  revoked_key: [401, "The key was revoked"],
  disabled_key: [401, "The key is disabled"],
  inactive_owner: [401, "The key's owner is inactive"],
  https_required: [403, "HTTPS is required"],
  ip_blocked: [403, "This address is not allowed"],
  ip_banned: [403, "This address is banned"],
  forbidden: [403, "This is not permitted"],
  not_found: [404, "Not found"],
  conflict: [409, "The change conflicts with the present state"],
  too_large: [413, "The request is too large"],
  rate_limited: [429, "Too many requests"],
  quota_exceeded: [429, "The key's quota is used up"],
  bad_gateway: [502, "The upstream did not answer"],
  misconfigured: [503, "Keyward is misconfigured"],
  unavailable: [503, "Keyward cannot answer right now"],
} as const;

export type ProblemCode = keyof typeof PROBLEMS;

export interface FieldError {
  /** A dotted path into the input, such as `rules.3.role`. */
  field: string;
  message: string;
}

export interface Refusal {
  code: ProblemCode;
  detail: string;
  /** Seconds. */
  retryAfter?: number;
  errors?: FieldError[];
  /** Why the upstream gave no answer, as one of RFC 9209's error types. */
  proxyError?: string;
}

const ERROR_TYPES: Record<number, string> = {
  400: "invalid_request_error",
  401: "authentication_error",
  403: "permission_error",
  404: "not_found_error",
  409: "invalid_request_error",
  413: "invalid_request_error",
  429: "rate_limit_error",
};

/** The `error.type` under which LLM APIs report a refusal of this kind. */
export function errorTypeOf(code: ProblemCode): string {
  return ERROR_TYPES[PROBLEMS[code][0]] ?? "api_error";
}

/** SDKs sleep for as long as Retry-After says, and nobody expects a call to hang for longer than this. */
const LONGEST_PROMPT_RETRY_SECONDS = 60;

/** Whether the same request could soon succeed. After a timeout the upstream may still be working, and billing. */
export function isWorthRetrying({ code, retryAfter, proxyError }: Refusal): boolean {
  if (code === "bad_gateway") return proxyError !== "http_response_timeout";
  if (code === "unavailable") return (retryAfter ?? 0) <= LONGEST_PROMPT_RETRY_SECONDS;
  return code === "rate_limited" && retryAfter !== undefined && retryAfter <= LONGEST_PROMPT_RETRY_SECONDS;
}

export function refusal(code: ProblemCode, detail: string = `${PROBLEMS[code][1]}.`, retryAfter?: number): Refusal {
  return { code, detail, retryAfter };
}

export const ORGANIZATION_DISABLED = refusal("inactive_owner", "The key's organization is disabled.");

/** Carries a refusal out of deep code. The decision itself returns its refusals. */
export class RefusalError extends Error {
  override readonly name = "RefusalError";
  readonly refusal: Refusal;

  constructor(carried: Refusal) {
    super(carried.detail);
    this.refusal = carried;
  }
}

export function fail(code: ProblemCode, detail: string, retryAfter?: number): never {
  throw new RefusalError(refusal(code, detail, retryAfter));
}

/** Ends the detail of a refusal that the caller may override. */
export const FORCE_ADVICE = " Repeat the call with ?force=true if you mean it.";

const MOST_FIELD_ERRORS = 50;

export function invalidFields(all: FieldError[]): Refusal {
  const errors = all.slice(0, MOST_FIELD_ERRORS);
  const detail = errors.map(({ field, message }) => `${field}: ${message}`).join("; ");
  return { code: "invalid_request", detail, errors };
}

export function invalidField(field: string, message: string): Refusal {
  return invalidFields([{ field, message }]);
}

export function fieldName(path: PropertyKey[]): string {
  const names = path.map(String).map((name) => (quoted(name).startsWith('"') ? name : "(long name)"));
  return names.join(".") || "body";
}

/** Validates input, or throws a 400 that names each field at fault. */
export function parseInput<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const errors = result.error.issues
    .slice(0, MOST_FIELD_ERRORS)
    .flatMap((issue) =>
      issue.code === "unrecognized_keys"
        ? issue.keys
            .slice(0, MOST_FIELD_ERRORS)
            .map((key) => ({ field: fieldName([...issue.path, key]), message: "unknown field" }))
        : { field: fieldName(issue.path), message: issue.message },
    );
  throw new RefusalError(invalidFields(errors));
}
