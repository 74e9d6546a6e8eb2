import { PROBLEMS, type ProblemCode } from "./errors.ts";

const REFUSAL_CODES = Object.keys(PROBLEMS) as ProblemCode[];

/** How a request ended. `upstream_error` is a 5xx from the guarded API, and `ok` is any other answer of its. */
export const OUTCOMES = ["ok", "upstream_error", ...REFUSAL_CODES] as const;
export type Outcome = (typeof OUTCOMES)[number];

export function isRefusalCode(outcome: Outcome): outcome is ProblemCode {
  return outcome in PROBLEMS;
}

export function isUpstreamFault(outcome: Outcome): boolean {
  return outcome === "upstream_error" || outcome === "bad_gateway";
}
