import { refuseFile } from "./problems.ts";
import { foldColumn } from "./table.ts";
import type { Field } from "./values.ts";

export interface Layout {
  name: "role" | "scoped" | "salted" | "keyward";
  hashColumn: string;
  /** Undefined where each record names its own. */
  scheme?: "sha256" | "salted-sha256";
  /** The columns that such an export has. */
  expected: Field[];
  optional: Field[];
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
    expected: [],
    optional: [
      ...(["scheme", "name", "description", "prefix", "role", "scopes", "ownerId", "organizationId"] as const),
      ...(["meta", "allowedIps", "rateLimit", "quota", "lastUsedAt", "createdAt"] as const),
    ],
  },
];

const OTHER_NAMES: Partial<Record<Field, string[]>> = {
  name: ["label"],
  enabled: ["IsActive", "active", "IsEnabled"],
  isRevoked: ["revoked"],
  createdAt: ["CreateDate"],
};

export const NO_LAYOUT = `No keys found. A file needs a header that names one of these columns: ${LAYOUTS.map(({ hashColumn }) => hashColumn).join(", ")}.`;

const HASH_COLUMNS = new Set(LAYOUTS.map(({ hashColumn }) => foldColumn(hashColumn)));

export function isHashColumn(name: string): boolean {
  return HASH_COLUMNS.has(foldColumn(name));
}

export function recognise(columns: string[]): Layout {
  const folded = columns.map(foldColumn);
  const present = LAYOUTS.filter(({ hashColumn }) => folded.includes(foldColumn(hashColumn)));
  const [layout, rival] = present.filter(({ scheme }) => scheme || folded.includes("scheme"));
  if (!layout) return refuseFile('A "hash" column needs a "scheme" column beside it: sha256 or salted-sha256.');
  if (rival) refuseFile(`Both ${layout.hashColumn} and ${rival.hashColumn} could hold the hash. Remove one of them.`);
  return layout;
}

/** The field that a column fills, or undefined if the layout has no use for it. */
export function fieldOf(layout: Layout, column: string): Field | undefined {
  const folded = foldColumn(column);
  const isNamed = (name: string): boolean => foldColumn(name) === folded;
  if (isNamed(layout.hashColumn)) return "hash";
  const fields = [...layout.expected, ...layout.optional, ...LAPSE_FIELDS];
  return fields.find((field) => [field, ...(OTHER_NAMES[field] ?? [])].some(isNamed));
}
