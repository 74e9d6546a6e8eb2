import { z } from "zod";
import type { Policy, PolicyRule } from "./document.ts";

export const policyChange = z
  .object({
    kind: z.enum(["added", "removed", "changed", "moved"]),
    subject: z.enum(["rule", "limit"]),
    name: z.string().describe("A rule's path, or a limit's name"),
    from: z.int().nullable().describe("A rule's old place, counted from 1"),
    to: z.int().nullable().describe("Its new place"),
    message: z.string(),
    fields: z.array(z.object({ field: z.string(), before: z.unknown(), after: z.unknown() })),
  })
  .meta({ id: "PolicyChange" });
export type PolicyChange = z.output<typeof policyChange>;

type Fields = Record<string, unknown>;

/** Equal for values that mean the same: no list in a rule has an order, and an empty or false field is an unset one. */
function meaningOf(value: unknown): string {
  if (value === undefined || value === false || value === "") return "";
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const parts = Array.isArray(value)
    ? value.map(meaningOf)
    : Object.entries(value).flatMap(([name, inner]) => (meaningOf(inner) ? `${name}:${meaningOf(inner)}` : []));
  return parts.length > 0 ? `[${parts.sort()}]` : "";
}

function changedFields(before: Fields = {}, after: Fields = {}): PolicyChange["fields"] {
  return Object.keys({ ...after, ...before })
    .filter((field) => meaningOf(before[field]) !== meaningOf(after[field]))
    .map((field) => ({ field, before: before[field] ?? null, after: after[field] ?? null }));
}

/** Rules have no ids. These say which old rule a new one is, surest first. */
const IDENTITIES: ((rule: PolicyRule, index: number) => string)[] = [
  (rule) => meaningOf(rule),
  ({ path, methods }) => meaningOf({ path, methods }),
  ({ path }) => path,
  ({ path: _, ...rest }, index) => `${index} ${meaningOf(rest)}`,
];

/** For each new rule, the index of the old rule that it continues, if any. */
function originsOf(before: PolicyRule[], after: PolicyRule[]): (number | undefined)[] {
  const origins: (number | undefined)[] = after.map(() => undefined);
  for (const identityOf of IDENTITIES) {
    const taken = new Set(origins);
    const free = [...before.keys()].filter((index) => !taken.has(index));
    const waiting = Map.groupBy(free, (index) => identityOf(before[index] as PolicyRule, index));
    for (const [index, rule] of after.entries()) origins[index] ??= waiting.get(identityOf(rule, index))?.shift();
  }
  return origins;
}

/** The most rules that are still in their old order. Only the others count as moved. */
function longestRun(origins: number[]): Set<number> {
  const ends: number[] = [];
  const previous = new Map<number, number | undefined>();
  for (const origin of origins) {
    const length = ends.findLastIndex((end) => end < origin) + 1;
    previous.set(origin, ends[length - 1]);
    ends[length] = origin;
  }
  const run = new Set<number>();
  for (let origin = ends.at(-1); origin !== undefined; origin = previous.get(origin)) run.add(origin);
  return run;
}

function ruleChanges(before: PolicyRule[], after: PolicyRule[]): PolicyChange[] {
  const origins = originsOf(before, after);
  const inOrder = longestRun(origins.filter((origin) => origin !== undefined));
  const continued = new Set(origins);
  const removed = before.flatMap(({ path: name, ...rest }, index): PolicyChange[] => {
    if (continued.has(index)) return [];
    const [from, fields] = [index + 1, changedFields(rest, {})];
    const message = `Rule ${from} (${name}) is removed.`;
    return [{ kind: "removed", subject: "rule", name, from, to: null, message, fields }];
  });
  const others = after.flatMap((rule, index): PolicyChange[] => {
    const [origin, name, to] = [origins[index], rule.path, index + 1];
    const fields = changedFields(origin === undefined ? { path: name } : before[origin], rule);
    const from = origin === undefined ? null : origin + 1;
    const change = (kind: PolicyChange["kind"], words: string): PolicyChange[] => [
      { kind, subject: "rule", name, from, to, message: `Rule ${to} (${name}) ${words}.`, fields },
    ];
    if (origin === undefined) return change("added", "is added");
    if (inOrder.has(origin)) return fields.length > 0 ? change("changed", "is changed") : [];
    if (fields.length > 0) return change("changed", `is changed, and moved from place ${from}`);
    return change("moved", `is moved from place ${from}`);
  });
  return [...removed, ...others];
}

function limitChanges(before: Policy["limits"] = {}, after: Policy["limits"] = {}): PolicyChange[] {
  const [oldOnes, newOnes] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  return Object.keys({ ...before, ...after }).flatMap((name): PolicyChange[] => {
    const fields = changedFields(oldOnes.get(name), newOnes.get(name));
    if (fields.length === 0) return [];
    const kind = oldOnes.has(name) ? (newOnes.has(name) ? "changed" : "removed") : "added";
    return [{ kind, subject: "limit", name, from: null, to: null, message: `The limit ${name} is ${kind}.`, fields }];
  });
}

export function differencesOf(before: Policy, after: Policy): PolicyChange[] {
  return [...ruleChanges(before.rules, after.rules), ...limitChanges(before.limits, after.limits)];
}
