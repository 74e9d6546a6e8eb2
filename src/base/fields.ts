import { z } from "zod";
import { findRole, QUOTA_PERIODS, ROLES, sortedSet } from "./access.ts";
import { utf8 } from "./crypto.ts";
import { INPUT_LIMITS } from "./input-limits.ts";
import { parseAddress, parseRange } from "./ip.ts";
import { DAY, SECOND } from "./time.ts";

/** Quotes a rejected value for an error, unless it is long enough to be a secret pasted in the wrong place. */
export function quoted(value: string): string {
  return /[\w-]{24}/.test(value) || value.length > 60 ? "a value" : JSON.stringify(value);
}

/** Text that `read` turns into a value, or rejects by returning undefined. */
export function readAs<Value>(read: (text: string) => Value | undefined, expected: string) {
  return z.string().transform((text, context) => {
    const value = read(text);
    if (value !== undefined) return value;
    context.addIssue({ code: "custom", message: `${quoted(text)} is not ${expected}` });
    return z.NEVER;
  });
}

/** Text that SQLite stores whole: no NUL, no half of a surrogate pair. */
export const storableText = z
  .string()
  .refine((value) => !value.includes("\0") && value.isWellFormed(), "must not contain NUL or broken characters");

export function textField(min: number, max: number) {
  return storableText.trim().min(min).max(max);
}

/** An array whose items past `max` are never looked at, since one more is enough to refuse it. */
export function listField<Item extends z.ZodType>(list: z.ZodArray<Item>, max: number, message?: string) {
  return z.preprocess((value) => (Array.isArray(value) ? value.slice(0, max + 1) : value), list.max(max, message));
}

export const idField = textField(1, 128);

export const roleField = z.preprocess(
  (value) => (typeof value === "string" ? (findRole(value) ?? value) : value),
  z.enum(ROLES),
);

// No comma or space, since scopes travel as a list in a header; no "*", since nothing is a wildcard.
const SCOPE_NAME = /^\w[\w.:/@+=-]{0,127}$/;

/** Cuts a list at its first item that is not text, since zod would make an issue for each. */
function upToNonText(value: unknown): unknown {
  const index = Array.isArray(value) ? value.findIndex((item) => typeof item !== "string") : -1;
  return index < 0 ? value : (value as unknown[]).slice(0, index + 1);
}

const scopeNames = z.union([z.array(z.string()), z.string()], {
  error: "must be an array of scope names, or one comma-separated string",
});

export const scopesField = z.preprocess(upToNonText, scopeNames).transform((given, context) => {
  const names = sortedSet((typeof given === "string" ? given.split(",") : given).map((name) => name.trim()));
  const scopes = names.filter((name) => name !== "");
  const bad = scopes.find((name) => !SCOPE_NAME.test(name));
  if (bad !== undefined) {
    const message = `${quoted(bad)} is not a scope name: use up to 128 letters, digits and . _ : / @ + = -`;
    context.addIssue({ code: "custom", message });
  }
  if (scopes.length > INPUT_LIMITS.scopes) {
    context.addIssue({ code: "custom", message: `at most ${INPUT_LIMITS.scopes} scopes` });
  }
  return scopes;
});

export const addressField = readAs(parseAddress, "an IP address");
export const rangeField = readAs(parseRange, "an IP address or CIDR range");

export const countField = z.int().min(1);

export const rateLimitField = z.strictObject({
  limit: countField,
  windowSeconds: z
    .int()
    .min(1)
    .max((31 * DAY) / SECOND),
});

export const quotaField = z.strictObject({ limit: countField, period: z.enum(QUOTA_PERIODS) });
/** A quota of 0 leaves only credits. */
export const sharedQuotaField = quotaField.extend({ limit: z.int().min(0) });

export const unitsField = z.int().min(0).max(INPUT_LIMITS.units);

export const planIdField = z
  .string()
  .regex(/^\w[\w.-]{0,63}$/, "must be a plan's id: up to 64 letters, digits and . _ -, such as pro");

function nestsWithin(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return levels > 0 && Object.values(value).every((child) => nestsWithin(child, levels - 1));
}

const { metaBytes, metaDepth } = INPUT_LIMITS;

export const metaField = z
  .record(z.string(), z.unknown())
  .refine((meta) => nestsWithin(meta, metaDepth), { message: `must nest at most ${metaDepth} levels`, abort: true })
  .refine(
    (meta) => utf8(JSON.stringify(meta)).length <= metaBytes,
    `must be at most 4 KB (${metaBytes} bytes) as JSON`,
  );

const isoDate = z.iso.date();
const isoTimes = [z.iso.datetime({ offset: true }), z.iso.datetime({ offset: true, precision: -1 })];
const END_OF_TIME = Date.UTC(10_000, 0) - 1;

const A_TIME = "a date, or an ISO 8601 time with a zone such as 2030-01-31T12:00:00Z";

function readTime(text: string, msIntoDay: number): number | undefined {
  if (isoDate.safeParse(text).success) return Date.parse(text) + msIntoDay;
  if (!isoTimes.some((format) => format.safeParse(text).success)) return undefined;
  return Math.min(Date.parse(text), END_OF_TIME);
}

/** Milliseconds since the epoch. A date alone means the end of that day in UTC. */
export const timeField = readAs((text) => readTime(text, DAY - 1), A_TIME);
/** The same, where a date alone means the start of that day. */
export const startTimeField = readAs((text) => readTime(text, 0), A_TIME);

export const flagQuery = z
  .enum(["true", "false"])
  .optional()
  .transform((flag) => flag === "true");

/** A provider's or a provider config's name. */
export const CONFIG_NAME = /^\w[\w.-]{0,63}$/;

/** What a `keyQuery` may name. */
export const QUERY_NAME = /^[\w.-]{1,64}$/;
