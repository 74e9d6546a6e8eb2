const HEX = /^[0-9a-f]{64}$/i;
// 32 bytes leave the last character's two lowest bits unused, so only 16 characters can end a digest.
const BASE64 = /^(?:[A-Za-z\d+/]{42}|[\w-]{42})[AEIMQUYcgkosw048]=?$/;

export const DIGEST_FORMS = "a SHA-256 digest: 64 hexadecimal digits, or base64 or base64url";

export function isBase64Digest(text: string): boolean {
  return BASE64.test(text);
}

/** A SHA-256 digest as lower-case hex, or undefined if the text is not one. */
export function digestAsHex(text: string): string | undefined {
  if (HEX.test(text)) return text.toLowerCase();
  if (!isBase64Digest(text)) return undefined;
  // atob, since the CLI's Node 20 has no Uint8Array.fromBase64.
  const bytes = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  return Array.from(bytes, (byte) => byte.charCodeAt(0).toString(16).padStart(2, "0")).join("");
}
