// The requests that a rule matches, as a set that can be intersected and sampled.
import type { PolicyRule, VersionedPolicy } from "./document.ts";
import { Matcher } from "./matcher.ts";
import {
  fitsVariable,
  readLooseSegment,
  readPatternSegment,
  readStoredSegment,
  type SegmentReader,
  splitPattern,
  type Variable,
} from "./pattern.ts";
import type { Reading } from "./readings.ts";

/** A literal, or the variables that a segment must all fit. */
type SegmentSet = string | Variable[];

export interface RequestSet {
  segments: SegmentSet[];
  subtree: boolean;
  /** Undefined for every method. */
  methods?: string[];
}

/** A policy's rules, as one path syntax reads them. */
export interface Interpretation {
  rules: readonly PolicyRule[];
  matcher: Matcher;
  sets: RequestSet[];
  /** Equal for two rules that match the same requests in the same way. */
  keys: string[];
}

export const USUAL_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];
/** No rule can list it, so only a rule for every method takes it. */
export const UNLISTED_METHOD = "OTHER";
/** All that a constraint such as `:id{[0-9]+}` can allow. */
const CONSTRAINED_CHARACTERS = [..."0123456789abcdefghijklmnopqrstuvwxyz_-"];

function setOf({ path, methods }: PolicyRule, readSegment: SegmentReader): RequestSet {
  const { segments, subtree } = splitPattern(path);
  return {
    segments: segments.map(readSegment).map((part) => (typeof part === "string" ? part : [part])),
    subtree,
    methods: methods && [...new Set(methods.includes("GET") ? [...methods, "HEAD"] : methods)].sort(),
  };
}

function keyOf({ segments, subtree, methods }: RequestSet): string {
  const parts = segments.map((part) => (typeof part === "string" ? part : [part[0]?.suffix, part[0]?.test?.source]));
  return JSON.stringify([parts, subtree, methods]);
}

function interpret(rules: readonly PolicyRule[], readSegment: SegmentReader): Interpretation {
  const sets = rules.map((rule) => setOf(rule, readSegment));
  return { rules, matcher: new Matcher(rules, readSegment), sets, keys: sets.map(keyOf) };
}

/** As it is written, and as 0.1.0 read it if that differs. A request must satisfy both. */
export function interpretationsOf({ policy, loosePatterns }: VersionedPolicy): [Interpretation, ...Interpretation[]] {
  if (!loosePatterns) return [interpret(policy.rules, readPatternSegment)];
  const [written, loose] = [interpret(policy.rules, readStoredSegment), interpret(policy.rules, readLooseSegment)];
  return written.keys.every((key, index) => key === loose.keys[index]) ? [written] : [written, loose];
}

/** The least particular segment that fits these variables, if any does: `filler` stands for any text. */
function sampleOf(variables: Variable[], filler: string): string | undefined {
  const tests = variables.flatMap(({ test }) => test ?? []);
  const suffix = variables.reduce((longest, { suffix }) => (suffix.length > longest.length ? suffix : longest), "");
  const allowed = () => CONSTRAINED_CHARACTERS.filter((character) => tests.every((test) => test.test(character)));
  const sample = (tests.length > 0 ? allowed().join("").repeat(2) : filler) + suffix;
  return variables.every((variable) => fitsVariable(variable, sample)) ? sample : undefined;
}

function commonSegment(left: SegmentSet, right: SegmentSet): SegmentSet | undefined {
  if (typeof left !== "string") {
    if (typeof right === "string") return commonSegment(right, left);
    return sampleOf([...left, ...right], "x") === undefined ? undefined : [...left, ...right];
  }
  const fits = typeof right === "string" ? left === right : right.every((variable) => fitsVariable(variable, left));
  return fits ? left : undefined;
}

/** Undefined if no request is in both. */
export function intersect(left: RequestSet, right: RequestSet): RequestSet | undefined {
  if (left.segments.length > right.segments.length) return intersect(right, left);
  if (!left.subtree && left.segments.length < right.segments.length) return undefined;
  const segments: SegmentSet[] = [];
  for (const part of right.segments) {
    const other = left.segments[segments.length];
    const common = other === undefined ? part : commonSegment(other, part);
    if (common === undefined) return undefined;
    segments.push(common);
  }
  const methods = left.methods?.filter((method) => right.methods?.includes(method) ?? true) ?? right.methods;
  return methods?.length === 0 ? undefined : { segments, subtree: left.subtree && right.subtree, methods };
}

/** A word that no rule spells and no constraint allows, so that only a plain variable or a `*` takes it. */
export function fillerFor(interpretations: Interpretation[]): string {
  const parts = interpretations.flatMap(({ sets }) => sets.flatMap(({ segments }) => segments));
  // A suffix starts with a dot or a colon.
  const spelt = new Set(parts.flatMap((part) => (typeof part === "string" ? part.split(/[.:]/, 1) : [])));
  const stem = parts.some((part) => typeof part !== "string" && part[0]?.test) ? "example~" : "example";
  let filler = stem;
  for (let count = 2; spelt.has(filler); count++) filler = stem + count;
  return filler;
}

/** A set's least particular path. A rule that matches it matches every path of that length in the set. */
export function shortestPath({ segments }: RequestSet, filler: string): Reading {
  return segments.map((part) => (typeof part === "string" ? part : (sampleOf(part, filler) ?? filler)));
}

/** The same for a rule's path, where no other rule is in view. */
export function samplePath(path: string): Reading {
  return shortestPath(setOf({ path }, readPatternSegment), "\0");
}
