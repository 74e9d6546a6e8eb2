// A rule's `path`: what each of its segments matches, and which spellings are refused.
import { readingsOf, readSegment, segmentsOf } from "./readings.ts";

/** A literal segment, or a variable one that must end in `suffix` and pass `test`. */
export type SegmentPattern = string | Variable;
export type Variable = { suffix: string; test?: RegExp };

export function fitsVariable({ suffix, test }: Variable, segment: string): boolean {
  return segment.length > suffix.length && segment.endsWith(suffix) && (test?.test(segment) ?? true);
}

/** Reads one segment of a rule's path, as it was typed. */
export type SegmentReader = (segment: string) => SegmentPattern;

const SUBTREE = /\/\*\/?$/;
/** A name, then perhaps a literal suffix: `:name.png`, `:model:countTokens`. */
const VARIABLE = /^:[\p{L}\p{N}_-]*[\p{L}\p{N}_]([.:][\p{L}\p{N}_.~%-]+)?$/u;
/** How other routers write a variable or a choice. Taken as literal text, the rule would never apply. */
const OTHER_ROUTERS = /\{.*\}|^<.*>$|^\[.*\]$|^\(.*\)$/;

export function splitPattern(path: string): { segments: string[]; subtree: boolean } {
  return { segments: segmentsOf(path.replace(SUBTREE, "")), subtree: SUBTREE.test(path) };
}

export const readPatternSegment: SegmentReader = (segment) => {
  const variable = VARIABLE.exec(segment);
  return variable ? { suffix: readSegment(variable[1] ?? "") } : readSegment(segment);
};

export function patternProblem(path: string): string | undefined {
  const { segments } = splitPattern(path);
  if (segments.some((segment) => segment.includes("*"))) return "may have * only as its whole last segment";
  if (/[?#]|\/\//.test(path)) return "is a path, with no query and no empty segment";
  if (segments.some((segment) => (segment.startsWith(":") ? !VARIABLE.test(segment) : OTHER_ROUTERS.test(segment)))) {
    return "has syntax that is not supported: a variable segment is :name, with at most a literal suffix such as :name.png or :name:verb";
  }
  const readings = readingsOf(path);
  return "problem" in readings ? readings.problem : undefined;
}

/** A `stripPrefix` repeats the first segments of its rule's path, so every request that the rule matches has them. */
export function startsPattern(prefix: string, path: string): boolean {
  const segments = splitPattern(path).segments.map(readSegment);
  return (
    prefix.startsWith("/") && segmentsOf(prefix).every((segment, index) => readSegment(segment) === segments[index])
  );
}

/** Cuts a request's path after as many segments as `stripPrefix` has, however the client spelt them. */
export function splitAtPrefix(path: string, stripPrefix: string | undefined): { prefix: string; rest: string } {
  const prefix = stripPrefix ? path.split("/", segmentsOf(stripPrefix).length + 1).join("/") : "";
  return { prefix, rest: path.slice(prefix.length) };
}

/** How 0.1.0 read a segment: anything that starts with a colon matches any segment. */
export const readLooseSegment: SegmentReader = (segment) => {
  const text = readSegment(segment);
  return text.startsWith(":") ? { suffix: "" } : text;
};

/** One character class, repeated, as in `:id{[0-9]+}`. Nothing more is run, since a regular expression can take any time. */
const SIMPLE_CONSTRAINT = /^:\w+[{(](\[(?:[0-9]-9|a-[fz]|A-[FZ]|\w)+-?\])\+[})]$/;

/** What a segment that 0.1.0 accepted says, as far as that can be told. */
export const readStoredSegment: SegmentReader = (segment) => {
  if (!segment.startsWith(":") || VARIABLE.test(segment)) return readPatternSegment(segment);
  const characters = SIMPLE_CONSTRAINT.exec(segment)?.[1];
  return { suffix: "", test: characters ? new RegExp(`^${characters}+$`, "i") : undefined };
};
