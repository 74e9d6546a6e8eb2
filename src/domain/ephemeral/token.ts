import { hmacHex, randomBase62, sameDigest } from "../../base/crypto.ts";

const EXPIRY_DIGITS = 12;
const RANDOM_LENGTH = 43;
const MAC_DIGITS = 32;

/** Finds a token anywhere in a text: its expiry in hex, 256 random bits, and a MAC over both. */
export const TOKEN_PATTERN = new RegExp(`emk_([0-9a-f]{${EXPIRY_DIGITS}})[0-9A-Za-z]{${RANDOM_LENGTH + MAC_DIGITS}}`);

async function mac(signingKey: string, text: string): Promise<string> {
  return (await hmacHex(signingKey, text)).slice(0, MAC_DIGITS);
}

export async function signToken(signingKey: string, expiresAt: number): Promise<string> {
  const text = `emk_${expiresAt.toString(16).padStart(EXPIRY_DIGITS, "0")}${randomBase62(32, RANDOM_LENGTH)}`;
  return text + (await mac(signingKey, text));
}

export function hasTokenShape(text: string): boolean {
  return text.startsWith("emk_") && TOKEN_PATTERN.exec(text)?.[0] === text;
}

/** The expiry of a token that this deployment signed, or undefined. A forgery costs no storage read. */
export async function verifiedExpiry(signingKey: string, token: string): Promise<number | undefined> {
  const genuine = sameDigest(await mac(signingKey, token.slice(0, -MAC_DIGITS)), token.slice(-MAC_DIGITS));
  return genuine ? Number.parseInt(TOKEN_PATTERN.exec(token)?.[1] ?? "0", 16) : undefined;
}
