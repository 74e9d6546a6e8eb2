// What is wrong with a file as a whole, and what its importer should know.
import { memoize } from "../base/memoize.ts";
import type { Layout } from "./layouts.ts";
import type { KeyFileProblem } from "./problems.ts";
import type { Column, Entry } from "./rows.ts";
import { foldColumn } from "./table.ts";
import type { Values } from "./values.ts";

const OWNERSHIP = /owner|user|profile|account|createdby|organi[sz]ation|tenant|^org|^referenceid|^identityid/;
const LAPSE = /expir|revok|delet|disab|activ|enabl|status|valid|suspend|block/;
const MOST_ROWS_NAMED = 5;

function ignoredColumns(columns: Column[], pattern = /./): string[] {
  return columns.filter(({ name, use }) => use === "ignored" && pattern.test(foldColumn(name))).map(({ name }) => name);
}

/** How the file's keys get their roles. */
export interface Roles {
  /** The export predates roles, and the importer chose none. */
  allAdministrators: boolean;
  unreadColumns: string[];
}

export function columnProblems(layout: Layout, columns: Column[], roles: Roles): KeyFileProblem[] {
  // As in the route, so that a misspelt expiresAt cannot make a key that lives for ever.
  if (layout.name === "keyward")
    return ignoredColumns(columns).map((column) => ({ column, message: "is not a key field" }));
  const message =
    'seems to hold roles; name it "role", or choose a default role (in the CLI, --default-role), since a file without that column makes every key an Administrator';
  return roles.allAdministrators ? roles.unreadColumns.map((column) => ({ column, message })) : [];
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

function columnWarnings(layout: Layout, columns: Column[], roles: Roles): (string | false)[] {
  const ownership = ignoredColumns(columns, OWNERSHIP);
  const lapse = ignoredColumns(columns, LAPSE);
  const absent = layout.expected.filter((expected) => !columns.some(({ field }) => field === expected));
  return [
    roles.allAdministrators &&
      "This export predates roles, so every key becomes an Administrator. To give less, add a role column or choose a default role.",
    roles.unreadColumns.length > 0 &&
      `These columns seem to hold roles and are ignored, so every key gets the default role: ${roles.unreadColumns.join(", ")}.`,
    ownership.length > 0 &&
      `Owners and organizations are not carried over (${ownership.join(", ")}). The keys get the importer's owner and organization.`,
    lapse.length > 0 && `These columns are ignored, so a key that only they retire will work: ${lapse.join(", ")}.`,
    absent.length > 0 && `Such an export usually has columns for these, and this one does not: ${absent.join(", ")}.`,
  ];
}

function aboutRows(warning: string, rows: number[]): string {
  const more = rows.length > MOST_ROWS_NAMED ? ` and ${rows.length - MOST_ROWS_NAMED} more` : "";
  return `${warning} (${rows.length > 1 ? "rows" : "row"} ${rows.slice(0, MOST_ROWS_NAMED).join(", ")}${more}).`;
}

/** One warning for each note, and one for each column with cosmetic faults, which gives the first as its example. */
function readingWarnings(entries: Entry[]): string[] {
  const warnings = new Map<string, { text: string; rows: number[] }>();
  const add = (subject: string, text: string, row: number): void => {
    const warning = warnings.get(subject) ?? { text, rows: [] };
    warning.rows.push(row);
    warnings.set(subject, warning);
  };
  for (const { row, notes, blemishes } of entries) {
    for (const note of new Set(notes)) add(note, note, row);
    for (const { column, message } of blemishes) {
      add(
        `column ${column}`,
        `Column ${column} does not decide access, so a bad value is mended or left out: ${message}`,
        row,
      );
    }
  }
  return [...warnings.values()].map(({ text, rows }) => aboutRows(text, rows));
}

function rowWarnings(entries: Entry[]): (string | false)[] {
  const about = (applies: (values: Values) => boolean, warning: string): string | false => {
    const rows = entries.filter(({ values }) => applies(values)).map(({ row }) => row);
    return rows.length > 0 && aboutRows(warning, rows);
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

export function warningsFor(layout: Layout, columns: Column[], roles: Roles, entries: Entry[]): string[] {
  const salted = entries.some(({ values }) => (values.scheme ?? layout.scheme) === "salted-sha256");
  return [
    salted && "Salted hashes work only if ENCRYPTION_SALT is the old system's salt (keyward init --salt).",
    ...(layout.warning ? [layout.warning] : []),
    ...columnWarnings(layout, columns, roles),
    ...readingWarnings(entries),
    ...rowWarnings(entries.filter(({ leftOut }) => !leftOut)),
  ].filter((warning) => warning !== false);
}
