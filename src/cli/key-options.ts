import { type Command, InvalidArgumentError } from "commander";
import { QUOTA_PERIODS, type Quota, type RateLimit, type Role } from "../base/access.ts";
import type { KeyPatch } from "../client/index.ts";
import { asList, asRole } from "./input.ts";

const NONE = "none";
type OrNone<Value> = Value | typeof NONE;

export interface KeyOptions {
  name?: string;
  description?: string;
  role?: Role;
  scopes?: string[];
  owner?: string;
  organization?: string;
  expires?: string;
  allowedIps?: string[];
  rateLimit?: OrNone<RateLimit>;
  quota?: OrNone<Quota>;
  meta?: OrNone<Record<string, unknown>>;
}

function orNone<Value>(read: (text: string) => Value | undefined, example: string): (text: string) => OrNone<Value> {
  return (text) => {
    const value = text === NONE ? NONE : read(text);
    if (value === undefined) throw new InvalidArgumentError(`Write it like ${example}.`);
    return value;
  };
}

function readRateLimit(text: string): RateLimit | undefined {
  const [, limit, seconds] = /^(\d+)\/(\d+)s?$/.exec(text) ?? [];
  return limit ? { limit: Number(limit), windowSeconds: Number(seconds) } : undefined;
}

function readQuota(text: string): Quota | undefined {
  const [, limit, name] = /^(\d+)\/(\w+)$/.exec(text) ?? [];
  const period = QUOTA_PERIODS.find((known) => known === name);
  return period && { limit: Number(limit), period };
}

function readMeta(text: string): Record<string, unknown> | undefined {
  try {
    return JSON.parse(text) ?? undefined;
  } catch {
    return undefined;
  }
}

export function withKeyOptions(command: Command): Command {
  return command
    .option("--name <name>", "2 to 256 characters")
    .option("--description <text>", "what the key is for")
    .option("--role <role>", "Consumer, Curator or Administrator", asRole)
    .option("--scopes <names>", "separated by commas", asList)
    .option("--owner <id>", "a profile's id")
    .option("--organization <id>", "an organization's id")
    .option("--expires <time>", "2030-01-31 (the end of that day in UTC) or 2030-01-31T12:00:00Z")
    .option("--allowed-ips <ranges>", "addresses and CIDR ranges, separated by commas", asList)
    .option("--rate-limit <calls/seconds>", "such as 100/60", orNone(readRateLimit, "100/60"))
    .option("--quota <calls/period>", "per day, month or total, such as 5000/month", orNone(readQuota, "5000/month"))
    .option("--meta <json>", "an object of your own", orNone(readMeta, '{"plan":"pro"}'));
}

export function keyFieldsOf(options: KeyOptions): KeyPatch {
  const cleared = <Value>(value: OrNone<Value>): Value | null => (value === NONE ? null : value);
  const emptied = (list: string[] | undefined): string[] | undefined => (String(list) === NONE ? [] : list);
  return {
    name: options.name,
    description: cleared(options.description),
    role: options.role,
    scopes: emptied(options.scopes),
    ownerId: options.owner,
    organizationId: cleared(options.organization),
    expiresAt: cleared(options.expires),
    allowedIps: emptied(options.allowedIps),
    rateLimit: cleared(options.rateLimit),
    quota: cleared(options.quota),
    meta: cleared(options.meta),
  };
}
