import leven from "leven";

/**
 * NFKC in pieces. Normalising sorts each run of combining marks, which takes quadratic time; between
 * pieces only their order and composition are lost, and neither turns a character into ASCII.
 */
export function foldCompatible(text: string): string {
  return text.replace(/\P{ASCII}{1,32}/gu, (piece) => piece.normalize("NFKC"));
}

const fold = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, "");
const lettersOf = (name: string): string => [...name].sort().join("");

function resembles(given: string, known: string): boolean {
  if (Math.abs(given.length - known.length) > 2) return false;
  const allowed = known.length >= 8 ? 2 : known.length >= 4 ? 1 : 0;
  const distance = leven(given, known);
  // Two swapped letters count as two edits.
  return distance <= allowed || (distance === 2 && known.length >= 4 && lettersOf(given) === lettersOf(known));
}

/** The known name that `name` is probably a misspelling or an abbreviation of: `organisation_id`, `orgId`, `owner`. */
export function nearMiss(name: string, known: readonly string[]): string | undefined {
  const given = fold(name);
  const stem = given.replace(/ids?$/, "");
  return known.find((candidate) => {
    if (resembles(given, fold(candidate))) return true;
    const noun = candidate.endsWith("Id") ? fold(candidate.slice(0, -2)) : undefined;
    return noun !== undefined && stem.length >= 3 && (noun.startsWith(stem) || resembles(stem, noun));
  });
}
