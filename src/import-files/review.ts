// What is wrong with a file as a whole, and what its importer should know.
import { memoize } from "../base/memoize.ts";
import type { Layout } from "./layouts.ts";
import type { KeyFileProblem } from "./problems.ts";
import type { Column } from "./rows.ts";
import { foldColumn } from "./table.ts";
import type { Values } from "./values.ts";

export interface Entry {
  row: number;
  values: Values;
}

const OWNERSHIP = /owner|user|profile|account|createdby|organi[sz]ation|tenant|^org/;
const LAPSE = /expir|revok|delet|disab|activ|enabl|status|valid|suspend|block/;
const MOST_ROWS_NAMED = 5;

function ignoredColumns(columns: Column[], pattern = /./): string[] {
  return columns.filter(({ name, field }) => !field && pattern.test(foldColumn(name))).map(({ name }) => name);
}

export function predatesRoles(layout: Layout, columns: Column[]): boolean {
  return layout.name === "role" && !columns.some(({ field }) => field === "role");
}

export function columnProblems(layout: Layout, columns: Column[]): KeyFileProblem[] {
  // As in the route, so that a misspelt expiresAt cannot make a key that lives for ever.
  if (layout.name === "keyward")
    return ignoredColumns(columns).map((column) => ({ column, message: "is not a key field" }));
  const message =
    'seems to hold roles; name it "role", since a file without that column makes every key an Administrator';
  return predatesRoles(layout, columns) ? ignoredColumns(columns, /role/).map((column) => ({ column, message })) : [];
}

const accessOf = memoize(({ name, description, prefix, createdAt, lastUsedAt, ...powers }: Values): string =>
  JSON.stringify(Object.entries(powers).sort()),
);

/** The route keeps the first record with a hash, which must not hide a later one that revokes it. */
export function repeatProblems(entries: Entry[], column: string | undefined): KeyFileProblem[] {
  const firsts = new Map<string | undefined, Entry>();
  return entries.flatMap((entry) => {
    const first = firsts.get(entry.values.hash);
    if (!first) firsts.set(entry.values.hash, entry);
    if (!first || accessOf(first.values) === accessOf(entry.values)) return [];
    return { row: entry.row, column, message: `repeats the hash of row ${first.row} with other settings` };
  });
}

function columnWarnings(layout: Layout, columns: Column[]): (string | false)[] {
  const ownership = ignoredColumns(columns, OWNERSHIP);
  const lapse = ignoredColumns(columns, LAPSE);
  const absent = layout.expected.filter((expected) => !columns.some(({ field }) => field === expected));
  return [
    predatesRoles(layout, columns) &&
      "This export predates roles, so every key becomes an Administrator. Add a role column to give less.",
    ownership.length > 0 &&
      `Owners and organizations are not carried over (${ownership.join(", ")}). The keys get the importer's owner and organization.`,
    lapse.length > 0 && `These columns are ignored, so a key that only they retire will work: ${lapse.join(", ")}.`,
    absent.length > 0 && `Such an export usually has columns for these, and this one does not: ${absent.join(", ")}.`,
  ];
}

function rowWarnings(entries: Entry[]): (string | false)[] {
  const about = (applies: (values: Values) => boolean, warning: string): string | false => {
    const rows = entries.filter(({ values }) => applies(values)).map(({ row }) => row);
    const more = rows.length > MOST_ROWS_NAMED ? ` and ${rows.length - MOST_ROWS_NAMED} more` : "";
    const named = `${rows.length > 1 ? "rows" : "row"} ${rows.slice(0, MOST_ROWS_NAMED).join(", ")}${more}`;
    return rows.length > 0 && `${warning} (${named}).`;
  };
  const seen = new Set<string | undefined>();
  return [
    about(
      ({ scopes }) => !scopes?.length,
      "A key with no scopes gets those that its role, its owner and the importer all hold now",
    ),
    about(
      ({ isRevoked, revokedAt }) => isRevoked === true && !revokedAt,
      "A revoked key with no time of revocation gets today's",
    ),
    about(
      ({ isRevoked, revokedAt }) => isRevoked === false && !!revokedAt,
      "A key with a time of revocation stays revoked, whatever its flag says",
    ),
    about(({ hash }) => seen.size === seen.add(hash).size, "A repeated hash is skipped"),
  ];
}

export function warningsFor(layout: Layout, columns: Column[], entries: Entry[]): string[] {
  const salted = entries.some(({ values }) => (values.scheme ?? layout.scheme) === "salted-sha256");
  return [
    salted && "Salted hashes work only if ENCRYPTION_SALT is the old system's salt (keyward init --salt).",
    ...columnWarnings(layout, columns),
    ...rowWarnings(entries),
  ].filter((warning) => warning !== false);
}
