import { refuseFile } from "./problems.ts";
import { BETTER_AUTH } from "./systems/better-auth.ts";
import { LITELLM } from "./systems/litellm.ts";
import { UNKEY } from "./systems/unkey.ts";
import { foldColumn } from "./table.ts";
import type { DateOrder } from "./times.ts";
import type { Field, Values } from "./values.ts";

/** One row of another system's table, by that system's column names. */
export interface SourceRow {
  /** Undefined for a blank cell, and for one at which `reader` throws BadValue, which then stops the import. */
  read<Value>(column: string, reader: (cell: unknown, order?: DateOrder) => Value): Value | undefined;
  /** The cell is neither blank nor an empty list. */
  has(column: string): boolean;
  /** One sentence with no full stop. The rows that it concerns are named after it. */
  warn(note: string): void;
}

export interface Layout {
  name: "role" | "scoped" | "salted" | "keyward" | "unkey" | "better-auth" | "litellm" | "kong";
  hashColumn: string;
  /** Where the hash column has a common name: the layout is this one only beside one of these. */
  marks?: string[];
  /** Undefined where each record names its own. */
  scheme?: "sha256" | "salted-sha256";
  /** The columns that such an export has. */
  expected: Field[];
  optional: Field[];
  /** Besides the hash, where a blank could mean either of two things. Default: `role` and `enabled`. */
  needed?: Field[];
  /** The system's own names for fields. */
  names?: Partial<Record<Field, string[]>>;
  /** The columns that only `convert` reads. */
  converted?: string[];
  /** Adds what is no plain copy of a cell. Undefined leaves the row out. */
  convert?(values: Values, row: SourceRow): Values | undefined;
  /** Given for every file in this layout. */
  warning?: string;
}

/** Read in every layout: to ignore one would bring a lapsed key back to life. */
const LAPSE_FIELDS: Field[] = ["enabled", "isRevoked", "revokedAt", "expiresAt"];

const LAYOUTS: Layout[] = [
  { name: "role", hashColumn: "hashed_key", scheme: "sha256", expected: [], optional: ["name", "role", "createdAt"] },
  {
    name: "scoped",
    hashColumn: "KeyHash",
    scheme: "sha256",
    expected: ["scopes", ...LAPSE_FIELDS],
    optional: ["name", "prefix", "lastUsedAt", "createdAt"],
  },
  {
    name: "salted",
    hashColumn: "encrypted_key",
    scheme: "salted-sha256",
    expected: ["enabled", "isAdmin"],
    optional: ["createdAt"],
  },
  {
    name: "keyward",
    hashColumn: "hash",
    needed: ["scheme"],
    expected: [],
    optional: [
      ...(["scheme", "name", "description", "prefix", "role", "scopes", "ownerId", "organizationId"] as const),
      ...(["meta", "allowedIps", "rateLimit", "quota", "lastUsedAt", "createdAt"] as const),
    ],
  },
];

/** Tried after the layouts above, whose files may well have a column named `key` or `token`. */
const SYSTEMS = [UNKEY, BETTER_AUTH, LITELLM];

const OTHER_NAMES: Partial<Record<Field, string[]>> = {
  name: ["label"],
  enabled: ["IsActive", "active", "IsEnabled"],
  isRevoked: ["revoked"],
  createdAt: ["CreateDate"],
};

export const NO_LAYOUT = `No keys found. A file needs a header that names one of these columns: ${LAYOUTS.map(({ hashColumn }) => hashColumn).join(", ")}. A whole key table of Unkey, better-auth or LiteLLM, or a dump of Kong, is read too.`;

const HASH_COLUMNS = new Set(LAYOUTS.map(({ hashColumn }) => foldColumn(hashColumn)));

const SYSTEM_SIGNS = SYSTEMS.map((layout) => ({ layout, marks: (layout.marks ?? []).map(foldColumn) }));

function systemOf(folded: string[]): Layout | undefined {
  return SYSTEM_SIGNS.find(
    ({ layout, marks }) => folded.includes(layout.hashColumn) && marks.some((mark) => folded.includes(mark)),
  )?.layout;
}

export function namesHashColumn(columns: string[]): boolean {
  const folded = columns.map(foldColumn);
  return folded.some((name) => HASH_COLUMNS.has(name)) || systemOf(folded) !== undefined;
}

export function recognise(columns: string[]): Layout {
  const folded = columns.map(foldColumn);
  const present = LAYOUTS.filter(({ hashColumn }) => folded.includes(foldColumn(hashColumn)));
  const [layout, rival] = present.filter(({ scheme }) => scheme || folded.includes("scheme"));
  if (!layout) {
    return (
      systemOf(folded) ?? refuseFile('A "hash" column needs a "scheme" column beside it: sha256 or salted-sha256.')
    );
  }
  if (rival) refuseFile(`Both ${layout.hashColumn} and ${rival.hashColumn} could hold the hash. Remove one of them.`);
  return layout;
}

/** The field that a column fills, or undefined if the layout has no use for it. */
export function fieldOf(layout: Layout, column: string): Field | undefined {
  const folded = foldColumn(column);
  const isNamed = (name: string): boolean => foldColumn(name) === folded;
  if (isNamed(layout.hashColumn)) return "hash";
  const fields = [...layout.expected, ...layout.optional, ...LAPSE_FIELDS];
  return fields.find((field) => [field, ...(OTHER_NAMES[field] ?? []), ...(layout.names?.[field] ?? [])].some(isNamed));
}
