import crc32 from "crc-32";
import { ID_LENGTH, randomBase62, sha256Hex, toBase62 } from "./crypto.ts";

const SECRET_BYTES = 32;
/** 62^43 is just over 2^256. */
const SECRET_LENGTH = 43;
const CHECKSUM_LENGTH = 6;

/** Finds a key anywhere in a text. */
export const KEY_PATTERN = new RegExp(`kw_([0-9A-Za-z]{${ID_LENGTH}})_[0-9A-Za-z]{${SECRET_LENGTH + CHECKSUM_LENGTH}}`);

function checksum(text: string): string {
  return toBase62(BigInt(crc32.str(text) >>> 0), CHECKSUM_LENGTH);
}

export function prefixOf(id: string): string {
  return `kw_${id}`;
}

export function generateKey(id: string): string {
  const text = `${prefixOf(id)}_${randomBase62(SECRET_BYTES, SECRET_LENGTH)}`;
  return text + checksum(text);
}

/** Undefined for text of any other shape, which may still be an imported key. */
export function parseKey(text: string): { id: string; intact: boolean } | undefined {
  const [whole, id] = KEY_PATTERN.exec(text) ?? [];
  if (whole !== text || !id) return undefined;
  return { id, intact: checksum(text.slice(0, -CHECKSUM_LENGTH)) === text.slice(-CHECKSUM_LENGTH) };
}

export function hashKey(encryptionSalt: string, keySalt: string, key: string): Promise<string> {
  return sha256Hex(encryptionSalt + keySalt + key);
}

/**
 * How an organization's import is stored when a key outside it has the same hash. No credential matches it,
 * and the import looks like any other, so the organization does not learn of that key.
 */
export function inertHash(hash: string, organizationId: string): string {
  return `${hash}:${organizationId}`;
}
