import { z } from "zod";
import type { Runtime } from "../../storage/runtime.ts";
import { differencesOf, policyChange } from "./differences.ts";
import type { VersionedPolicy } from "./document.ts";
import { checkReferences, type StoredPolicy } from "./store.ts";
import { policyWarning, warningsFor } from "./warnings.ts";

export const policyReview = z
  .object({
    etag: z.string().describe("Of the policy that would be replaced. Send it as If-Match to save what was reviewed"),
    warnings: z.array(policyWarning),
    changes: z.array(policyChange),
  })
  .meta({ id: "PolicyReview" });
export type PolicyReview = z.output<typeof policyReview>;

export function comparePolicies(before: StoredPolicy, after: VersionedPolicy): PolicyReview {
  const changes = differencesOf(before.policy, after.policy);
  return { etag: before.etag, warnings: warningsFor(before, after), changes };
}

/** What saving `proposed` would do. Like a save, it refuses an unknown upstream or plan. */
export async function reviewProposal(
  runtime: Runtime,
  inForce: StoredPolicy,
  proposed: VersionedPolicy,
): Promise<PolicyReview> {
  await checkReferences(runtime, proposed.policy);
  return comparePolicies(inForce, proposed);
}
