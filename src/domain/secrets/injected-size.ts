// Every isolate reads all the provider configs that the policy injects, so their total is checked when either is saved.
import { type SQL, sql } from "drizzle-orm";
import { utf8 } from "../../base/crypto.ts";
import { invalidField } from "../../base/errors.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { listed } from "../../storage/db/bulk.ts";
import type { Check } from "../../storage/db/checks.ts";
import { configsAmong, INJECTED_REFERENCES } from "../../storage/db/read-state.ts";

const TOO_MUCH = "the provider configs that the policy injects may total at most 4 MB";

function storedBytes(references: SQL): SQL {
  return sql`(select total(length(cast(provider_configs.value as blob))) from ${configsAmong(references)})`;
}

export function policyFitsInjected(references: string[]): Check {
  return {
    holds: sql`${storedBytes(listed(references))} <= ${INPUT_LIMITS.injectedBytes}`,
    otherwise: invalidField("rules", TOO_MUCH),
  };
}

export function configFitsInjected(reference: string, stored: string): Check {
  const others = storedBytes(sql`(select value from ${INJECTED_REFERENCES} where value != ${reference})`);
  return {
    holds: sql`${reference} not in ${INJECTED_REFERENCES} or ${others} + ${utf8(stored).length} <= ${INPUT_LIMITS.injectedBytes}`,
    otherwise: invalidField("value", TOO_MUCH),
  };
}
