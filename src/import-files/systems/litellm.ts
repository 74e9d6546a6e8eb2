// LiteLLM's `LiteLLM_VerificationToken` table.
import { MINUTE } from "../../base/time.ts";
import type { Layout, SourceRow } from "../layouts.ts";
import { READERS, readAmount, readCount, readFlag, readObject, type Values } from "../values.ts";
import { allowingNothing, rateLimitOf } from "./limits.ts";

const UNMATCHED_LIMITS = [
  ...["max_budget", "model_max_budget", "budget_id", "tpm_limit", "max_parallel_requests"],
  ...["models", "allowed_routes", "object_permission_id", "team_id"],
];

const DASHBOARD_TEAM = "litellm-dashboard";

/** A key's `meta` is shown to administrators and to verify's callers, and these entries hold logging services' secrets. */
function ownMeta({ read, warn }: SourceRow): Values {
  const meta = read("metadata", (cell) => {
    const { logging, callback_settings, ...rest } = readObject(cell) ?? {};
    if (logging || callback_settings)
      warn("Logging settings are left out of the metadata, since they can hold secrets");
    return READERS.meta(rest);
  });
  return meta && Object.keys(meta).length > 0 ? { meta } : {};
}

function hasSpentItsBudget({ read, has }: SourceRow): boolean {
  const budget = has("budget_duration") ? undefined : read("max_budget", readAmount);
  return budget !== undefined && (read("spend", readAmount) ?? 0) >= budget;
}

export const LITELLM: Layout = {
  name: "litellm",
  hashColumn: "token",
  marks: ["key_alias", "key_name", "rpm_limit", "max_budget", "blocked"],
  scheme: "sha256",
  expected: ["expiresAt"],
  optional: ["name", "prefix", "lastUsedAt", "createdAt"],
  needed: [],
  names: { name: ["key_alias"], prefix: ["key_name"], expiresAt: ["expires"], lastUsedAt: ["last_active"] },
  converted: ["blocked", "rpm_limit", "spend", "budget_duration", "metadata", ...UNMATCHED_LIMITS],
  convert(values, row) {
    const { read, has, warn } = row;
    if (read("team_id", String) === DASHBOARD_TEAM) {
      warn("Sessions of LiteLLM's dashboard are left out");
      return undefined;
    }
    for (const column of UNMATCHED_LIMITS.filter(has)) warn(`Limits set through ${column} are not carried over`);
    return {
      ...values,
      ...ownMeta(row),
      ...(read("blocked", readFlag) && { enabled: false }),
      ...rateLimitOf(warn, read("rpm_limit", readCount), MINUTE),
      ...(hasSpentItsBudget(row) && allowingNothing(warn)),
    };
  },
};
