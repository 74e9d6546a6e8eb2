// Unkey's `keys` table. Its columns have changed over the years, so the older names are read too.
import type { Quota } from "../../base/access.ts";
import type { Layout, SourceRow } from "../layouts.ts";
import { READERS, readCount } from "../values.ts";
import { quotaOf, rateLimitOf } from "./limits.ts";

function refillPeriod({ read, has }: SourceRow): Quota["period"] {
  return read("refill_interval", String) === "monthly" || has("refill_day") ? "month" : "day";
}

export const UNKEY: Layout = {
  name: "unkey",
  hashColumn: "hash",
  marks: [
    "start",
    "key_auth_id",
    "workspace_id",
    "for_workspace_id",
    "remaining_requests",
    "created_at_m",
    "deleted_at_m",
  ],
  scheme: "sha256",
  expected: ["enabled", "expiresAt", "revokedAt"],
  optional: ["name", "prefix", "meta", "createdAt", "lastUsedAt"],
  needed: ["enabled"],
  names: { prefix: ["start"], expiresAt: ["expires"], createdAt: ["created_at_m"], revokedAt: ["deleted_at_m"] },
  converted: [
    ...["for_workspace_id", "deleted_at", "remaining_requests", "refill_amount", "refill_interval", "refill_day"],
    ...["ratelimit_limit", "ratelimit_duration"],
  ],
  warning:
    "Unkey keeps permissions, roles and named rate limits in other tables, so they are not carried over. Keys of all its APIs will work here alike: export only those that should.",
  convert(values, row) {
    const { read, has, warn } = row;
    if (has("for_workspace_id")) {
      warn("Unkey's own root keys are left out");
      return undefined;
    }
    const revokedAt = values.revokedAt ?? read("deleted_at", READERS.revokedAt);
    const refill = { limit: read("refill_amount", readCount), period: refillPeriod(row) };
    if (has("ratelimit_limit") && !has("ratelimit_duration")) warn("A rate limit with no duration is not carried over");
    return {
      ...values,
      ...(revokedAt && { revokedAt }),
      ...rateLimitOf(warn, read("ratelimit_limit", readCount), read("ratelimit_duration", readCount)),
      ...quotaOf(warn, read("remaining_requests", readCount), refill),
    };
  },
};
