import { bothOf } from "../base/access.ts";
import { memoize } from "../base/memoize.ts";
import { invalidField, type Refusal } from "../errors.ts";
import type { Rules } from "../state/snapshot.ts";
import { DEFAULT_POLICY, type Policy, type PolicyRule } from "./document.ts";
import { Matcher } from "./matcher.ts";
import { readingsOf } from "./readings.ts";

export type Ruling =
  | { kind: "malformed"; refusal: Refusal }
  | { kind: "unmatched" }
  /** `indexes` has one rule, or one for each reading of an ambiguous path; `rule` asks what they all ask. */
  | { kind: "matched"; rule: PolicyRule; indexes: number[] };

const matcherOf = memoize((policy: Policy) => new Matcher(policy.rules));

export const policyOf = memoize((rules: Rules): Policy => (rules.policy ? JSON.parse(rules.policy) : DEFAULT_POLICY));

function strictestOf(left: PolicyRule, right: PolicyRule): PolicyRule {
  return {
    ...left,
    ...bothOf(left, right),
    public: left.public && right.public,
    stream: left.stream && right.stream,
    pathFields: [...(left.pathFields ?? []), ...(right.pathFields ?? [])],
  };
}

function malformed(problem: string): Ruling {
  return { kind: "malformed", refusal: invalidField("path", problem) };
}

export function evaluatePolicy(policy: Policy, method: string, path: string): Ruling {
  const readings = readingsOf(path);
  if ("problem" in readings) return malformed(readings.problem);
  const indexes: number[] = [];
  for (const reading of readings) {
    const index = matcherOf(policy).firstMatch(method, reading);
    if (index === undefined) return { kind: "unmatched" };
    if (!indexes.includes(index)) indexes.push(index);
  }
  const rules = indexes.map((index) => policy.rules[index] as PolicyRule);
  // There is no stricter of two limits or two secrets.
  if (rules.length > 1 && new Set(rules.map(({ rateLimit, inject }) => JSON.stringify([rateLimit, inject]))).size > 1) {
    return malformed("is read in different ways by different servers, and the rules for those readings disagree");
  }
  return { kind: "matched", rule: rules.reduce(strictestOf), indexes };
}
