// The `apikey` table of better-auth's API key plugin.
import type { Quota } from "../../base/access.ts";
import { DAY } from "../../base/time.ts";
import type { Layout, SourceRow } from "../layouts.ts";
import { BadValue } from "../problems.ts";
import { READERS, readCount, readFlag, readObject, type Values } from "../values.ts";
import { quotaOf, rateLimitOf } from "./limits.ts";

/** `{files: ["read"]}` becomes `files:read`. With a dot, a permission could spell one of Keyward's own scopes. */
function readPermissions(cell: unknown): string[] {
  const scopes = Object.entries(readObject(cell) ?? {}).flatMap(([resource, actions]) => {
    // A resource's name is copied for each of its actions, so a long one is refused first.
    if (!Array.isArray(actions) || resource.length > 128) throw new BadValue('must be like {"files": ["read"]}');
    return actions.map((action) => `${resource}:${action}`);
  });
  return READERS.scopes(scopes);
}

function periodOf(intervalMs = 0): Quota["period"] | undefined {
  if (intervalMs === DAY) return "day";
  return intervalMs >= 28 * DAY && intervalMs <= 31 * DAY ? "month" : undefined;
}

function ownRateLimit({ read, warn }: SourceRow): Values {
  if (read("rateLimitEnabled", readFlag) === false) return {};
  const values = rateLimitOf(warn, read("rateLimitMax", readCount), read("rateLimitTimeWindow", readCount));
  if (values.rateLimit?.limit === 10 && values.rateLimit.windowSeconds * 1000 === DAY) {
    warn("better-auth's default limit of 10 calls a day is carried over, even if its settings had turned limits off");
  }
  return values;
}

export const BETTER_AUTH: Layout = {
  name: "better-auth",
  hashColumn: "key",
  marks: ["start", "referenceId", "rateLimitEnabled", "rateLimitMax", "lastRequest", "refillInterval"],
  scheme: "sha256",
  expected: ["enabled", "expiresAt"],
  optional: ["name", "meta", "lastUsedAt", "createdAt"],
  // better-auth reads a blank `enabled` as true.
  needed: [],
  names: { meta: ["metadata"], lastUsedAt: ["lastRequest"] },
  converted: [
    ...["start", "permissions", "rateLimitEnabled", "rateLimitMax", "rateLimitTimeWindow"],
    ...["remaining", "refillAmount", "refillInterval"],
  ],
  convert(values, row) {
    const { read, warn } = row;
    const start = read("start", String);
    read("key", (key) => {
      if (start && start.length > 3 && String(key).startsWith(start)) {
        throw new BadValue("holds the key itself, as with disableKeyHashing; export its SHA-256 digest instead");
      }
    });
    const scopes = read("permissions", readPermissions);
    const refill = { limit: read("refillAmount", readCount), period: periodOf(read("refillInterval", readCount)) };
    return {
      ...values,
      ...(start && { prefix: start.slice(0, 32) }),
      ...(scopes?.length && { scopes }),
      ...ownRateLimit(row),
      ...quotaOf(warn, read("remaining", readCount), refill),
    };
  },
};
