import { RefusalError } from "../../base/errors.ts";
import { type Finding, findingOf } from "../../base/finding.ts";
import type { Settings } from "../../base/settings.ts";
import type { Rules } from "../../storage/facts.ts";
import { injectedReferences, type PolicyRule, type VersionedPolicy } from "../policy/document.ts";
import { policyOf } from "../policy/evaluate.ts";
import { Matcher } from "../policy/matcher.ts";
import { readLooseSegment, readPatternSegment, type SegmentReader, splitPattern } from "../policy/pattern.ts";
import type { Reading } from "../policy/readings.ts";
import { injectedHeaders } from "../secrets/inject.ts";

/** No rule can spell this segment or list this method, so only a variable, a `*` or a rule for every method takes it. */
const UNNAMED = "\0";

/** The least particular paths that a rule matches. Rules that take all of these take everything that it would. */
export function* samplePaths(
  path: string,
  depth: number,
  readSegment: SegmentReader = readPatternSegment,
): Generator<Reading> {
  const { segments, subtree } = splitPattern(path);
  const sample = segments.map(readSegment).map((part) => (typeof part === "string" ? part : UNNAMED + part.suffix));
  const longest = subtree ? Math.max(depth, sample.length) + 1 : sample.length;
  for (let length = sample.length; length <= longest; length++) {
    yield [...sample, ...Array<string>(length - sample.length).fill(UNNAMED)];
  }
}

/** The rules that take all of this one's requests, or none if any request reaches it. */
function rulesHiding(matcher: Matcher, rule: PolicyRule, index: number, readSegment: SegmentReader): number[] {
  const hiding = new Set<number>();
  for (const path of samplePaths(rule.path, matcher.depth, readSegment)) {
    for (const method of rule.methods ?? [UNNAMED]) {
      const first = matcher.firstMatch(method, path) ?? index;
      if (first >= index) return [];
      hiding.add(first);
    }
  }
  return [...hiding].sort((left, right) => left - right);
}

export function shadowedRules({
  policy: { rules },
  loosePatterns,
}: VersionedPolicy): { index: number; by: number[] }[] {
  const readSegment = loosePatterns ? readLooseSegment : readPatternSegment;
  const matcher = new Matcher(rules, readSegment);
  return rules
    .map((rule, index) => ({ index, by: rulesHiding(matcher, rule, index, readSegment) }))
    .filter(({ by }) => by.length > 0);
}

async function brokenReferences(settings: Settings, stored: Rules): Promise<string[]> {
  const { policy } = policyOf(stored);
  const upstreams = new Set(policy.rules.flatMap(({ upstream }) => upstream ?? []));
  const problems = [...upstreams].flatMap((name) =>
    settings.upstreams.has(name) ? [] : `The policy names the upstream "${name}": add it to UPSTREAMS.`,
  );
  for (const reference of injectedReferences(policy)) {
    await injectedHeaders(settings, stored, { reference }).catch((error: unknown) => {
      if (!(error instanceof RefusalError)) throw error;
      problems.push(`${error.message} Save that config again.`);
    });
  }
  return problems;
}

export async function checkPolicy(settings: Settings, stored: Rules): Promise<Finding[]> {
  const current = policyOf(stored);
  const ruleName = (index: number): string => `${index + 1} (${current.policy.rules[index]?.path})`;
  const shadowed = shadowedRules(current).map(
    ({ index, by }) =>
      `Rule ${ruleName(index)} never applies, because rule ${by.map(ruleName).join(" or ")} always matches first: move it up, or delete it.`,
  );
  return [
    findingOf("shadowed rules", "warn", shadowed, "Every rule of the policy can apply."),
    findingOf(
      "policy references",
      "fail",
      await brokenReferences(settings, stored),
      "No secret or upstream is missing.",
    ),
  ];
}
