import { foldCompatible } from "../../base/text.ts";
import { decodeEscapes, foldCase, MOST_DECODINGS } from "./readings.ts";

const UNIX_SYSTEM = /^\/(etc|usr|bin|sbin|boot|proc|sys|dev)$/;
const WINDOWS_SYSTEM = /^(windows|program files|program files \(x86\)|programdata|(progra|window)~\d+)$/;

/** The first directory under a Windows drive, in any of the ways to name a drive. */
function underWindowsRoot(path: string, segments: string[]): string | undefined {
  const drive = segments.findIndex(
    (segment, index) => /^[a-z][:|]/.test(segment) || (index > 0 && /^[a-z]\$$/.test(segment)),
  );
  if (drive >= 0 && drive <= 3) return segments[drive]?.slice(2) || segments[drive + 1];
  return path.startsWith("\\") ? segments[0] : undefined;
}

function spellingProblem(spelling: string): string | undefined {
  if (spelling.includes("\0")) return "has a NUL character";
  const path = foldCase(foldCompatible(spelling))
    .trim()
    .replace(/^file:(\/\/[^/\\:|]*(?=[/\\]))?/, "");
  const segments = path.split(/[/\\]/).filter((segment) => segment !== "" && segment !== ".");
  if (segments.some((segment) => /^([a-z]:)?\.\.[. ]*$/.test(segment.trim()))) return 'has a ".." segment';
  // Windows ignores dots and spaces at the end of a name, and what follows a colon.
  const windowsTop = underWindowsRoot(path, segments)
    ?.replace(/:.*/s, "")
    .replace(/(?<![. ])[. ]+$/, "");
  const inSystem =
    (/^[/\\]/.test(path) && UNIX_SYSTEM.test(`/${segments[0]}`)) || WINDOWS_SYSTEM.test(windowsTop ?? "");
  return inSystem ? "is in a system directory" : undefined;
}

/** Why a file path may not reach the upstream, or undefined if it may. */
export function filePathProblem(path: string): string | undefined {
  let spelling = path;
  for (let decodings = 0; decodings <= MOST_DECODINGS; decodings++) {
    const problem = spellingProblem(spelling);
    const decoded = decodeEscapes(spelling);
    if (problem || decoded === spelling) return problem;
    spelling = decoded;
  }
  return "is encoded too many times over";
}
