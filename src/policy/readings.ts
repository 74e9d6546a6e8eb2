import { INPUT_LIMITS } from "../base/input-limits.ts";

/** A path as one server would route it: decoded, case-folded segments, with no trailing slash. */
export type Reading = string[];

export const MOST_DECODINGS = 3;
const MOST_SPELLINGS = 64;
/** Printable, with no "%". Nearly every path is, and needs neither decoding nor full case folding. */
const PLAIN_ASCII = /^[ -$&-~]*$/;

/** Decodes each run of escapes that is valid UTF-8, and in the others only the ASCII. */
export function decodeEscapes(text: string): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => {
    try {
      return decodeURIComponent(run);
    } catch {
      return run.replace(/%[0-7][0-9a-f]/gi, decodeURIComponent);
    }
  });
}

/** Through upper case as well, since servers that ignore case take "ſ" for "s" and "ı" for "i". */
export function foldCase(text: string): string {
  return text.toUpperCase().toLowerCase();
}

function split(path: string): string[] {
  const segments = path.split("/").slice(1);
  if (segments.at(-1) === "") segments.pop();
  return segments;
}

/** The reading that the policy is written against: split first, then decode. */
export function plainReading(path: string): Reading {
  if (PLAIN_ASCII.test(path)) return split(path.toLowerCase());
  return split(path).map((segment) => foldCase(decodeEscapes(segment)));
}

/** What some server or other does to a path before routing it. */
const REWRITES: ((path: string) => string)[] = [
  (path) => path.replaceAll("\\", "/"),
  (path) => path.replace(/\/{2,}/g, "/"),
  (path) => path.replace(/;[^/]*/g, ""),
  (path) => path.replace(/[;?#].*/s, ""),
  // A URL parser takes the first segment after "//" for a host.
  (path) => path.replace(/^\/{2,}[^/]*/, "") || "/",
];

/** Every spelling that rewrites and decodings can reach, with the number of decodings behind each. */
function spellings(path: string): Map<string, number> | undefined {
  const found = new Map([[path, 0]]);
  for (const [spelling, decodings] of found) {
    if (decodings > MOST_DECODINGS || found.size > MOST_SPELLINGS) return undefined;
    for (const rewritten of REWRITES.map((rewrite) => rewrite(spelling))) {
      if (!found.has(rewritten)) found.set(rewritten, decodings);
    }
    const decoded = decodeEscapes(spelling);
    if (!found.has(decoded)) found.set(decoded, decodings + 1);
  }
  return found;
}

const UNAMBIGUOUS = /^(?:\/(?!\.\.?(?:\/|$))[\w.~!$&'()*+,=:@-]+)*\/?$/;
// Control characters cut a path short in some servers; C0 and C1 start overlong spellings of "." and "/".
const UNSAFE_BYTES = /[^ -~\x80-\uffff]|%c[01]/i;

/** Every way that servers read a path, the plain one first; or why the path cannot be judged. */
export function readingsOf(path: string): Reading[] | { problem: string } {
  if (!path.startsWith("/")) return { problem: "must start with /" };
  if (path.length > INPUT_LIMITS.pathLength) return { problem: `is longer than ${INPUT_LIMITS.pathLength} characters` };
  if (UNAMBIGUOUS.test(path)) return [plainReading(path)];
  // It could not be forwarded as it came: a URL parser would turn it into a slash.
  if (path.includes("\\")) return { problem: "has a backslash; write it as %5C" };
  const found = spellings(path);
  if (!found) return { problem: "is encoded too many times over, or can be read in too many ways" };

  const readings = new Map<string, Reading>();
  for (const [spelling, decodings] of found) {
    if (UNSAFE_BYTES.test(spelling)) return { problem: "has a control character or an overlong escape" };
    for (const reading of [plainReading(spelling), ...(decodings > 0 ? [split(foldCase(spelling))] : [])]) {
      if (reading.some((segment) => /^\.\.? *$/.test(segment))) return { problem: "has a . or .. segment" };
      readings.set(JSON.stringify(reading), reading);
    }
  }
  return [...readings.values()];
}
