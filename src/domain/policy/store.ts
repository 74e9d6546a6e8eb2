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
import { namedPlansExist } from "../billing/plans.ts";
import { policyFitsInjected } from "../secrets/injected-size.ts";
import { injectedReferences, type Policy, SYNTAX_MARK, type VersionedPolicy, versioned } from "./document.ts";
import { DEFAULT_TAG, getVersion, keepingVersions, withVersionNumbers } from "./versions.ts";

export interface StoredPolicy extends VersionedPolicy {
  /** Quoted, as in the ETag header. */
  etag: string;
}

export const POLICY_CHANGED = refusal(
  "conflict",
  "The policy has changed since you read it: If-Match is not its present ETag.",
);

export async function readPolicy(runtime: Runtime): Promise<StoredPolicy> {
  const [row] = await query(runtime, runtime.db.select().from(policyTable));
  return { ...versioned(row), etag: `"${row?.etag ?? DEFAULT_TAG}"` };
}

function matchesTag(ifMatch: string): Check {
  // Cloudflare weakens an ETag when it compresses the reply, so a weak one is accepted.
  const tags = ifMatch.split(",").map((tag) => tag.trim().replace(/^W\//, "").replaceAll('"', ""));
  return {
    holds: sql`coalesce((select etag from ${policyTable}), ${DEFAULT_TAG}) in ${listed(tags)}`,
    otherwise: POLICY_CHANGED,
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

/** Throws a 400 if the policy names an upstream or a plan that is not there. Gives what its transaction must confirm. */
export async function checkReferences(runtime: Runtime, policy: Policy): Promise<Check[]> {
  checkUpstreams(runtime, policy);
  return [policyFitsInjected(injectedReferences(policy)), ...(await namedPlansExist(runtime, policy))];
}

/** A policy to save, and the version that it repeats if it is a restore. */
export interface Proposal extends VersionedPolicy {
  restoredFrom?: number;
}

export async function saveProposal(
  runtime: Runtime,
  caller: Caller,
  { policy, loosePatterns, restoredFrom }: Proposal,
  ifMatch?: string,
): Promise<StoredPolicy> {
  const { db } = runtime;
  const set = { document: JSON.stringify(policy), etag: (loosePatterns ? "" : SYNTAX_MARK) + randomId() };
  const write = db
    .insert(policyTable)
    .values({ id: 1, ...set })
    .onConflictDoUpdate({ target: policyTable.id, set });
  const details = withVersionNumbers({ rules: policy.rules.length, etag: set.etag, restoredFrom });
  await commit(runtime, caller, {
    checks: [
      ...(ifMatch === undefined || ifMatch.trim() === "*" ? [] : [matchesTag(ifMatch)]),
      ...(await checkReferences(runtime, policy)),
    ],
    writes: keepingVersions(db, write),
    audit: { action: "policy.update", target: "policy", details },
    invalidates: "rules",
    only: [],
  });
  return { policy, loosePatterns, etag: `"${set.etag}"` };
}

export function savePolicy(runtime: Runtime, caller: Caller, policy: Policy, ifMatch?: string): Promise<StoredPolicy> {
  return saveProposal(runtime, caller, { policy }, ifMatch);
}

/** A version of 0.1.0 keeps its path syntax. Read in today's, it could admit requests that it never did. */
export async function proposeRestore(runtime: Runtime, caller: Caller, number: number): Promise<Proposal> {
  const { policy, loosePatterns } = await getVersion(runtime, caller, number);
  return { policy, loosePatterns, restoredFrom: number };
}
