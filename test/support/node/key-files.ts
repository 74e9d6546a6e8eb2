// Made-up exports in the layouts that the import recognises.
import { sha256 } from "../client.ts";
import { SECRETS } from "../secrets.ts";

export { sha256 };

export const quote = (cell, delimiter = ",") =>
  /["\n]/.test(cell) || cell.includes(delimiter) ? `"${cell.replaceAll('"', '""')}"` : cell;

export const csv = (rows, delimiter = ",") =>
  `${rows.map((cells) => cells.map((cell) => quote(String(cell), delimiter)).join(delimiter)).join("\n")}\n`;

export const ROLE_EXPORT = [
  ["id", "label", "hashed_key", "role", "created_at"],
  ["1", "Kitchen radio", sha256("old-radio-key"), "Consumer", "2024-05-17T07:15:00.7654321+02:00"],
  ["2", "Tagger", sha256("old-tagger-key"), "curator", "2024-05-18T11:00:00Z"],
];

export const SCOPED_EXPORT = [
  "Name,KeyHash,Prefix,Scopes,ExpiresAt,LastUsedAt,IsActive,IsRevoked,RevokedAt,CreateDate".split(","),
  [
    "Café’s till €",
    sha256("old-till-key"),
    "old-till",
    '["stock.read", "sales.write"]',
    "2098-06-30 00:00:00+00",
  ].concat([...["2025-02-20 16:45:10.25+00", "t", "f", "", "2025-01-15 09:00:00+00"]]),
  ["Leaked", sha256("old-leaked-key"), "", "", "", "", "t", "t", "2025-03-20 10:00:00+00", "2025-01-16 09:00:00+00"],
  ["Paused", sha256("old-paused-key"), "", "", "", "", "f", "f", "", "2025-01-17 09:00:00+00"],
  ["Trial", sha256("old-trial-key"), "", "", "2025-02-17 09:00:00+00", "", "t", "f", "", "2025-01-18 09:00:00+00"],
];

export const SALTED_EXPORT = [
  ["encrypted_key", "is_active", "is_admin", "created_at"],
  [sha256(`${SECRETS.ENCRYPTION_SALT}old-admin-key`), "1", "1", "2021-11-20 08:30:00.000000"],
  [sha256(`${SECRETS.ENCRYPTION_SALT}old-editor-key`), "1", "0", "2021-11-21 08:30:00.000000"],
];

export const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");

export const windows1252 = (text) => Buffer.from(text.replaceAll("’", "\x92").replaceAll("€", "\x80"), "latin1");
