import type { z } from "zod";
import { findRole, type Quota, type RateLimit, ROLES, type Role } from "../base/access.ts";
import { DIGEST_FORMS, digestAsHex } from "../base/digest.ts";
import { quoted, scopesField, textField } from "../base/fields.ts";
import { keyFields } from "../domain/keys/input.ts";
import { BadValue } from "./problems.ts";
import { isObject } from "./table.ts";
import { type DateOrder, readTime } from "./times.ts";

function checked<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new BadValue(result.error.issues.map(({ path, message }) => [...path, message].join(": ")).join("; "));
}

function asText(value: unknown): string {
  if (typeof value === "object") throw new BadValue("must be a single value, not a list or an object");
  return String(value);
}

/** In CSV, and in a database's JSON column, a structure arrives as text. */
function asStructure(value: unknown): unknown {
  if (typeof value !== "string") return value;
  try {
    return JSON.parse(value);
  } catch {
    throw new BadValue("must be a JSON object");
  }
}

/** A JSON or Postgres array, or names with commas, semicolons or spaces between them. */
function asList(value: unknown): unknown {
  if (typeof value !== "string") return value;
  const bracketed = /^\[(.*)\]$|^\{(.*)\}$/s.exec(value);
  const entries = bracketed ? (bracketed[1] ?? bracketed[2] ?? "").split(",") : value.split(/[\s,;|]+/);
  return entries.map((entry) => entry.trim().replace(/^(["'])(.*)\1$/, "$2")).filter((entry) => entry !== "");
}

/** The digest in a cell, as hex. */
export function hashIn(text: string): string | undefined {
  // Postgres writes bytes after \x, and SQL Server after 0x. A spreadsheet marks text with an apostrophe.
  return digestAsHex(text.replace(/^'/, "").replace(/^(?:\\\\?x|0x)(?=.{64}$)/i, ""));
}

function readHash(value: unknown): string {
  const hash = hashIn(asText(value));
  // Never quoted: it may be a key in clear.
  if (!hash) throw new BadValue(`must be ${DIGEST_FORMS}`);
  return hash;
}

/** Some tools write a JSON column's text as JSON once more. */
export function readObject(value: unknown): Record<string, unknown> | undefined {
  const structure = asStructure(asStructure(value)) ?? undefined;
  if (structure === undefined || isObject(structure)) return structure;
  throw new BadValue("must be a JSON object");
}

export function readCount(value: unknown): number {
  const text = asText(value);
  if (!/^\d{1,15}([.,]0{1,2})?$/.test(text)) throw new BadValue(`${quoted(text)} is not a whole number`);
  return Number.parseInt(text, 10);
}

export function readAmount(value: unknown): number {
  const text = asText(value);
  const amount = Number(text.replace(",", "."));
  // 1,200 could be either of two numbers.
  if (Number.isNaN(amount) || /^[1-9]\d{0,2},\d{3}$/.test(text)) {
    throw new BadValue(`${quoted(text)} is not a plain number; write it like 1200.5`);
  }
  return amount;
}

function readScheme(value: unknown): "sha256" | "salted-sha256" {
  const scheme = asText(value).toLowerCase();
  if (scheme === "sha256" || scheme === "salted-sha256") return scheme;
  throw new BadValue(`${quoted(asText(value))} is not a scheme; use sha256 or salted-sha256`);
}

function readRole(value: unknown): Role {
  const role = findRole(asText(value));
  if (!role) throw new BadValue(`${quoted(asText(value))} is not a role; use ${ROLES.join(", ")}`);
  return role;
}

// A spreadsheet saves TRUE and FALSE in its own language.
const YES = /^(t|true|y|yes|on|-?1([.,]0+)?(e\+0+)?|wahr|vrai|verdadero|verdadeiro|vero|waar)$/i;
const NO = /^(f|false|n|no|off|0([.,]0+)?(e\+0+)?|falsch|faux|falso|onwaar)$/i;

export function readFlag(value: unknown): boolean {
  const text = asText(value);
  if (!YES.test(text) && !NO.test(text)) throw new BadValue(`${quoted(text)} is neither true nor false`);
  return YES.test(text);
}

function readMoment(value: unknown, order?: DateOrder): string {
  // mongoexport wraps a time.
  return readTime(asText(isObject(value) ? (value.$date ?? value) : value), order);
}

function text(schema: z.ZodType): (value: unknown) => string {
  return (value) => String(checked(schema, asText(value)));
}

const { shape } = keyFields;

/** Each turns a cell that is not blank into what the import route takes, or throws BadValue. */
export const READERS = {
  hash: readHash,
  scheme: readScheme,
  name: text(shape.name),
  description: text(shape.description),
  prefix: text(textField(0, 32)),
  role: readRole,
  isAdmin: readFlag,
  scopes: (value: unknown): string[] => checked(scopesField, asList(value)),
  ownerId: text(shape.ownerId),
  organizationId: text(shape.organizationId),
  meta: (value: unknown): Record<string, unknown> | undefined => checked(shape.meta, readObject(value)) ?? undefined,
  allowedIps: (value: unknown): string[] | undefined => checked(shape.allowedIps, asList(value)),
  rateLimit: (value: unknown): RateLimit | undefined => checked(shape.rateLimit, asStructure(value)) ?? undefined,
  quota: (value: unknown): Quota | undefined => checked(shape.quota, asStructure(value)) ?? undefined,
  enabled: readFlag,
  isRevoked: readFlag,
  expiresAt: (value: unknown, order?: DateOrder): string | undefined =>
    typeof value === "string" && /^(infinity|never)$/i.test(value) ? undefined : readMoment(value, order),
  revokedAt: readMoment,
  lastUsedAt: readMoment,
  createdAt: readMoment,
};

export type Field = keyof typeof READERS;

export type Values = { [Name in Field]?: ReturnType<(typeof READERS)[Name]> };

export const TIME_FIELDS: Field[] = ["expiresAt", "revokedAt", "lastUsedAt", "createdAt"];
