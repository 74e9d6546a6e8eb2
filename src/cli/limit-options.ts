// Options that keys, organizations and plans share, and the word that clears one.
import { InvalidArgumentError, Option } from "commander";
import { QUOTA_PERIODS, type Quota, type RateLimit } from "../base/access.ts";

export const NONE = "none";
export type OrNone<Value> = Value | typeof NONE;

export const cleared = <Value>(value: OrNone<Value>): Value | null => (value === NONE ? null : value);

export interface LimitOptions {
  rateLimit?: OrNone<RateLimit>;
  quota?: OrNone<Quota>;
  meta?: OrNone<Record<string, unknown>>;
}

export function orNone<Value>(
  read: (text: string) => Value | undefined,
  example: string,
): (text: string) => OrNone<Value> {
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

export const rateLimitOption = (): Option =>
  new Option("--rate-limit <calls/seconds>", "such as 100/60").argParser(orNone(readRateLimit, "100/60"));

export const quotaOption = (): Option =>
  new Option("--quota <units/period>", "per day, month or total, such as 5000/month").argParser(
    orNone(readQuota, "5000/month"),
  );

export const metaOption = (): Option =>
  new Option("--meta <json>", "an object of your own").argParser(orNone(readMeta, '{"team":"search"}'));

/** As the options take them. */
export function limitTexts({
  rateLimit,
  quota,
}: {
  rateLimit: RateLimit | null;
  quota: Quota | null;
}): Record<"rateLimit" | "quota", string | null> {
  return {
    rateLimit: rateLimit && `${rateLimit.limit}/${rateLimit.windowSeconds}`,
    quota: quota && `${quota.limit}/${quota.period}`,
  };
}
