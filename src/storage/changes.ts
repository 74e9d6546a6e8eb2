// What each change touched, so that a cache can keep everything else.
import type { Fact } from "./facts.ts";

/** `credentials` stands for every fact, and `roles` for every profile's. */
export type Tag =
  "rules" | "credentials" | "roles" | `${"key" | "owner" | "organization" | "plan" | "session" | "portal"}:${string}`;

/** A version, and the last few changes that led to it, oldest first. */
export interface History {
  version: string;
  changes: [from: string, to: string, tags: Tag[]][];
}

/**
 * The tags of every change from `known` to `version`. Undefined when no unbroken chain leads there: `known`
 * is newer or too old, or the version was replaced by 0.1.0, by hand or by a restore. Then anything may have changed.
 */
export function tagsSince({ version, changes }: History, known: string): Set<Tag> | undefined {
  const tags = new Set<Tag>();
  let reached = version;
  for (const [from, to, touched] of changes.toReversed()) {
    if (reached === known) break;
    if (to !== reached) continue;
    for (const tag of touched) tags.add(tag);
    reached = from;
  }
  return reached === known ? tags : undefined;
}

/** The tags of the changes that can alter a fact. */
export function tagsOf(cacheKey: string, fact: Fact): Tag[] {
  if ("origin" in fact) return ["credentials", cacheKey as Tag];
  if ("minter" in fact) return ["credentials", cacheKey as Tag, `organization:${fact.terms.organizationId}`];
  if ("roleScopes" in fact) return ["credentials", "roles", `owner:${fact.id}`];
  const tags: Tag[] = ["credentials", `key:${fact.keyId}`];
  const { ownerId, organizationId, planId } = fact.key?.principal ?? {};
  if (ownerId) tags.push(`owner:${ownerId}`);
  if (organizationId) tags.push(`organization:${organizationId}`);
  if (planId) tags.push(`plan:${planId}`);
  return tags;
}

export function isTouched(cacheKey: string, fact: Fact, changed: Set<Tag> | undefined): boolean {
  return !changed || (changed.size > 0 && tagsOf(cacheKey, fact).some((tag) => changed.has(tag)));
}
