import { sql } from "drizzle-orm";
import { randomId } from "../../base/crypto.ts";
import { invalidFields, RefusalError, refusal } from "../../base/errors.ts";
import { quoted } from "../../base/fields.ts";
import type { Caller } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import type { Check } from "../../storage/db/checks.ts";
import { commit } from "../../storage/db/commit.ts";
import { policy as policyTable } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { policyFitsInjected } from "../secrets/injected-size.ts";
import { injectedReferences, type Policy, SYNTAX_MARK, type VersionedPolicy, versioned } from "./document.ts";

export interface StoredPolicy extends VersionedPolicy {
  /** Quoted, as in the ETag header. */
  etag: string;
}

const DEFAULT_TAG = "default";

export async function readPolicy(runtime: Runtime): Promise<StoredPolicy> {
  const [row] = await query(runtime, runtime.db.select().from(policyTable));
  return { ...versioned(row), etag: `"${row?.etag ?? DEFAULT_TAG}"` };
}

function matchesTag(ifMatch: string): Check {
  // Cloudflare weakens an ETag when it compresses the reply, so a weak one is accepted.
  const tags = ifMatch.split(",").map((tag) => tag.trim().replace(/^W\//, "").replaceAll('"', ""));
  return {
    holds: sql`coalesce((select etag from ${policyTable}), ${DEFAULT_TAG}) in ${listed(tags)}`,
    otherwise: refusal("conflict", "The policy has changed since you read it: If-Match is not its present ETag."),
  };
}

/** Only the settings name upstreams, so that editing the policy cannot send a provider secret to a new host. */
function checkUpstreams({ settings: { upstreams } }: Runtime, { rules }: Policy): void {
  const known = upstreams.size > 0 ? `which has ${[...upstreams.keys()].join(", ")}` : "which is empty";
  const errors = rules.flatMap(({ upstream }, index) =>
    upstream === undefined || upstreams.has(upstream)
      ? []
      : { field: `rules.${index}.upstream`, message: `${quoted(upstream)} is not in the UPSTREAMS setting, ${known}` },
  );
  if (errors.length > 0) throw new RefusalError(invalidFields(errors));
}

export async function savePolicy(
  runtime: Runtime,
  caller: Caller,
  policy: Policy,
  ifMatch?: string,
): Promise<StoredPolicy> {
  checkUpstreams(runtime, policy);
  const set = { document: JSON.stringify(policy), etag: SYNTAX_MARK + randomId() };
  await commit(runtime, caller, {
    checks: [
      ...(ifMatch === undefined || ifMatch.trim() === "*" ? [] : [matchesTag(ifMatch)]),
      policyFitsInjected(injectedReferences(policy)),
    ],
    writes: [
      runtime.db
        .insert(policyTable)
        .values({ id: 1, ...set })
        .onConflictDoUpdate({ target: policyTable.id, set }),
    ],
    audit: { action: "policy.update", target: "policy", details: { rules: policy.rules.length, etag: set.etag } },
    invalidates: "rules",
    only: [],
  });
  return { policy, etag: `"${set.etag}"` };
}
