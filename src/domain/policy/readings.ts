import { INPUT_LIMITS } from "../../base/input-limits.ts";

/** A path as one server would route it: decoded, case-folded segments, with no trailing slash. */
export type Reading = string[];

export const MOST_DECODINGS = 3;
const MOST_SPELLINGS = 64;
/** Printable, with no "%". Nearly every path is, and needs neither decoding nor full case folding. */
const PLAIN_ASCII = /^[ -$&-~]*$/;

const TAIL = "%[89ab][0-9a-f]";
/** One well-formed UTF-8 sequence, as escapes (RFC 3629, section 4). */
const UTF8_SEQUENCE = new RegExp(
  [
    "%[0-7][0-9a-f]",
    `%(?:c[2-9a-f]|d[0-9a-f])${TAIL}`,
    `%(?:e0%[ab][0-9a-f]|ed%[89][0-9a-f]|e[1-9a-cef]${TAIL})${TAIL}`,
    `%(?:f0%[9ab][0-9a-f]|f4%8[0-9a-f]|f[1-3]${TAIL})${TAIL}${TAIL}`,
  ].join("|"),
  "gi",
);
/** A run with no escape that could start a sequence has nothing to decode. */
const DECODABLE = /%[0-7c-e][0-9a-f]|%f[0-4]/i;

/** Decodes each run of escapes that is valid UTF-8, and in the others only the ASCII. Catching errors would be far slower. */
export function decodeEscapes(text: string): string {
  if (!DECODABLE.test(text)) return text;
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => {
    if (run.length === 3) return run.charAt(1) < "8" ? String.fromCharCode(Number.parseInt(run.slice(1), 16)) : run;
    const isUtf8 = run.replace(UTF8_SEQUENCE, "") === "";
    return isUtf8 ? decodeURIComponent(run) : run.replace(/(?:%[0-7][0-9a-f])+/gi, decodeURIComponent);
  });
}

/** Through upper case as well, since servers that ignore case take "ſ" for "s" and "ı" for "i". */
export function foldCase(text: string): string {
  return text.toUpperCase().toLowerCase();
}

/** Gives at least one segment more than `depth` if there is one, which is all that a rule of that depth can tell. */
export function segmentsOf(path: string, depth: number = INPUT_LIMITS.pathLength): string[] {
  const segments = path.split("/", depth + 3).slice(1);
  if (segments.at(-1) === "") segments.pop();
  return segments;
}

export function readSegment(segment: string): string {
  return PLAIN_ASCII.test(segment) ? segment.toLowerCase() : foldCase(decodeEscapes(segment));
}

/** The reading that the policy is written against: split first, then decode. */
export function plainReading(path: string, depth?: number): Reading {
  if (PLAIN_ASCII.test(path)) return segmentsOf(path.toLowerCase(), depth);
  return segmentsOf(path, depth).map(readSegment);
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
  const most = Math.min(MOST_SPELLINGS, INPUT_LIMITS.pathSpellingsLength / path.length);
  for (const [spelling, decodings] of found) {
    if (decodings > MOST_DECODINGS || found.size > most) return undefined;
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

/** Every way that servers read a path, the plain one first; or why the path cannot be judged. Each is cut short past `depth`. */
export function readingsOf(path: string, depth?: number): Reading[] | { problem: string } {
  if (!path.startsWith("/")) return { problem: "must start with /" };
  if (path.length > INPUT_LIMITS.pathLength) return { problem: `is longer than ${INPUT_LIMITS.pathLength} characters` };
  if (UNAMBIGUOUS.test(path)) return [plainReading(path, depth)];
  // It could not be forwarded as it came: a URL parser would turn it into a slash.
  if (path.includes("\\")) return { problem: "has a backslash; write it as %5C" };
  const found = spellings(path);
  if (!found) return { problem: "is encoded too many times over, or can be read in too many ways" };

  const readings = new Map<string, Reading>();
  for (const [spelling, decodings] of found) {
    if (UNSAFE_BYTES.test(spelling)) return { problem: "has a control character or an overlong escape" };
    // An encoded dot segment shows in the spelling that decodes it.
    if (/\/\.\.? *(\/|$)/.test(spelling)) return { problem: "has a . or .. segment" };
    const undecoded = decodings > 0 ? [segmentsOf(spelling, depth).map(foldCase)] : [];
    for (const reading of [plainReading(spelling, depth), ...undecoded]) {
      readings.set(JSON.stringify(reading), reading);
    }
  }
  return [...readings.values()];
}
