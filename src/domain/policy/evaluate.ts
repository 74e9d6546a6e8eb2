import { bothOf } from "../../base/access.ts";
import { invalidField, type Refusal } from "../../base/errors.ts";
import { memoize } from "../../base/memoize.ts";
import type { Rules } from "../../storage/facts.ts";
import { type PolicyRule, type VersionedPolicy, versioned } from "./document.ts";
import { Matcher } from "./matcher.ts";
import { readLooseSegment, readStoredSegment, splitAtPrefix } from "./pattern.ts";
import { plainReading, type Reading, readingsOf } from "./readings.ts";

export type PolicyMatch =
  | { kind: "malformed"; refusal: Refusal }
  | { kind: "unmatched" }
  /** `indexes` has one rule, or one for each reading of an ambiguous path; `rule` asks what they all ask. */
  | { kind: "matched"; rule: PolicyRule; indexes: number[] };

/** A policy from 0.1.0 is read both as it was then and as it is written, so that it admits no more than either. */
const matchersOf = memoize(({ policy: { rules }, loosePatterns }: VersionedPolicy): [Matcher, Matcher?] =>
  loosePatterns ? [new Matcher(rules, readLooseSegment), new Matcher(rules, readStoredSegment)] : [new Matcher(rules)],
);

export const policyOf = memoize((rules: Rules): VersionedPolicy => versioned(rules.policy));

function strictestOf(left: PolicyRule, right: PolicyRule): PolicyRule {
  return {
    ...left,
    ...bothOf(left, right),
    public: left.public && right.public,
    stream: left.stream && right.stream,
    plans:
      left.plans && right.plans ? left.plans.filter((id) => right.plans?.includes(id)) : (left.plans ?? right.plans),
    pathFields: [...(left.pathFields ?? []), ...(right.pathFields ?? [])],
  };
}

function malformed(problem: string): PolicyMatch {
  return { kind: "malformed", refusal: invalidField("path", problem) };
}

function matchEach(matcher: Matcher, method: string, readings: Reading[]): number[] | undefined {
  const indexes: number[] = [];
  for (const reading of readings) {
    const index = matcher.firstMatch(method, reading);
    if (index === undefined) return undefined;
    if (!indexes.includes(index)) indexes.push(index);
  }
  return indexes;
}

/** The upstream reads the path without its prefix, which can add readings: `//a/b` is `/b` to a URL parser. */
function readingsOnceStripped(path: string, stripPrefix: string, depth: number): ReturnType<typeof readingsOf> {
  const { prefix, rest } = splitAtPrefix(path, stripPrefix);
  const readings = readingsOf(rest || "/", depth);
  const front = plainReading(prefix);
  return "problem" in readings ? readings : readings.map((reading) => [...front, ...reading]);
}

/** Roles and scopes can be combined, but there is no safe way to choose between two limits, prices, secrets or upstreams. */
function effectsOf({ rateLimit, inject, upstream, stripPrefix, keyQuery, cost = 1, meter }: PolicyRule): string {
  return JSON.stringify([rateLimit, inject, upstream, keyQuery, cost, meter, plainReading(stripPrefix ?? "")]);
}

export function evaluatePolicy(stored: VersionedPolicy, method: string, path: string): PolicyMatch {
  const [matcher, asWritten] = matchersOf(stored);
  const ruleAt = (index: number): PolicyRule => stored.policy.rules[index] as PolicyRule;
  const readings = readingsOf(path, matcher.depth);
  if ("problem" in readings) return malformed(readings.problem);
  let matched = matchEach(matcher, method, readings);
  const stripPrefix = matched && ruleAt(matched[0] as number).stripPrefix;
  if (stripPrefix) {
    const stripped = readingsOnceStripped(path, stripPrefix, matcher.depth);
    if ("problem" in stripped) return malformed(stripped.problem);
    matched = matchEach(matcher, method, [...readings, ...stripped]);
  }
  const alsoMatched = asWritten ? matchEach(asWritten, method, readings) : [];
  if (!matched || !alsoMatched) return { kind: "unmatched" };
  if (matched.length > 1 && new Set(matched.map(ruleAt).map(effectsOf)).size > 1) {
    return malformed("is read in different ways by different servers, and the rules for those readings disagree");
  }
  const indexes = [...matched, ...alsoMatched.filter((index) => !matched.includes(index))];
  return { kind: "matched", rule: indexes.map(ruleAt).reduce(strictestOf), indexes };
}
