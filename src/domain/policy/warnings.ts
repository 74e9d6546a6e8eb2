import { z } from "zod";
import type { VersionedPolicy } from "./document.ts";
import { type OpenedRequest, openedRules, shadowedRules } from "./reach.ts";

export const policyWarning = z
  .object({
    code: z.enum(["empty", "public", "shadowed", "unchecked"]),
    message: z.string(),
    rule: z.int().nullable().describe("The rule that it is about, counted from 1"),
    examples: z.array(z.object({ method: z.string(), path: z.string() })).describe("Requests that become public"),
  })
  .meta({ id: "PolicyWarning" });
export type PolicyWarning = z.output<typeof policyWarning>;

const MOST_RULES_NAMED = 3;

function general(code: PolicyWarning["code"], message: string): PolicyWarning {
  return { code, message, rule: null, examples: [] };
}

function unchecked(complete: boolean, question: string): PolicyWarning[] {
  return complete ? [] : [general("unchecked", `Too many rules overlap for Keyward to check ${question}.`)];
}

function ruleName({ policy }: VersionedPolicy, index: number): string {
  return `${index + 1} (${policy.rules[index]?.path})`;
}

export function shadowWarnings(policy: VersionedPolicy): PolicyWarning[] {
  const { found, complete } = shadowedRules(policy);
  const warnings = found.map(({ index, by }): PolicyWarning => {
    const named = by.slice(0, MOST_RULES_NAMED).map((earlier) => ruleName(policy, earlier));
    const earlier = [...named, ...(by.length > named.length ? ["another"] : [])].join(" or ");
    const message = `Rule ${ruleName(policy, index)} never applies, because rule ${earlier} always matches first: move it up, or delete it.`;
    return { code: "shadowed", message, rule: index + 1, examples: [] };
  });
  return [...warnings, ...unchecked(complete, "that every one can apply")];
}

function requestOf({ method, path }: OpenedRequest): { method: string; path: string } {
  return { method, path: `/${path.map((segment) => encodeURIComponent(segment).replaceAll("%3A", ":")).join("/")}` };
}

function describeOpened(opened: OpenedRequest): string {
  const { method, path } = requestOf(opened);
  const { guard } = opened;
  return `${method} ${path} ${guard ? `needed ${guard.role ? `the ${guard.role} role` : "a key"}` : "was refused"}`;
}

function publicWarnings(before: VersionedPolicy, after: VersionedPolicy): PolicyWarning[] {
  const { found, complete } = openedRules(before, after);
  const warnings = found.map(
    ({ index, examples }): PolicyWarning => ({
      code: "public",
      message: `Rule ${ruleName(after, index)} makes paths public: anyone can call them with no key. For example, ${examples.map(describeOpened).join("; ")}.`,
      rule: index + 1,
      examples: examples.map(requestOf),
    }),
  );
  return [...warnings, ...unchecked(complete, "which paths become public")];
}

/** What an operator should know before `after` replaces `before`, gravest first. */
export function warningsFor(before: VersionedPolicy, after: VersionedPolicy): PolicyWarning[] {
  if (after.policy.rules.length > 0) return [...publicWarnings(before, after), ...shadowWarnings(after)];
  return [general("empty", "The policy has no rules, so every request to your API will be refused.")];
}
