const BASE62 = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
const encoder = new TextEncoder();

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export async function sha256Hex(text: string): Promise<string> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(text))).toHex();
}

export async function hmacHex(secret: string, text: string): Promise<string> {
  const key = await crypto.subtle.importKey("raw", utf8(secret), { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  return new Uint8Array(await crypto.subtle.sign("HMAC", key, utf8(text))).toHex();
}

/** Compares two digests in constant time. Encoding both for `timingSafeEqual` would cost half as much as the hash. */
export function sameDigest(left: string, right: string): boolean {
  let difference = left.length ^ right.length;
  for (let index = 0; index < left.length; index++) difference |= left.charCodeAt(index) ^ right.charCodeAt(index);
  return difference === 0;
}

export function randomBytes(length: number): Uint8Array {
  return crypto.getRandomValues(new Uint8Array(length));
}

/** The lowest `width` base62 digits of `value`. */
export function toBase62(value: bigint, width: number): string {
  let text = "";
  for (let rest = value; text.length < width; rest /= 62n) text = BASE62[Number(rest % 62n)] + text;
  return text;
}

export function randomBase62(byteLength: number, width: number): string {
  return toBase62(BigInt(`0x${randomBytes(byteLength).toHex()}`), width);
}

export const ID_LENGTH = 12;

export function randomId(): string {
  return randomBase62(16, ID_LENGTH);
}

/** Gives a test for text that holds `secret`. Unlike `includes`, its time does not show how much of a guess was right. */
export function secretFinder(secret: string): (text: string) => boolean {
  // Slides a window along the text, and compares only where its sum of random weights is the secret's.
  const weights = crypto.getRandomValues(new Int32Array(128));
  const weightAt = (text: string, index: number): number =>
    index < 0 ? 0 : (weights[text.charCodeAt(index) & 127] ?? 0);
  const { length } = secret;
  const wanted = Array.from({ length }, (_, index) => weightAt(secret, index)).reduce(
    (sum, weight) => (sum + weight) | 0,
  );
  return (text) => {
    if (text.length < length) return false;
    for (let end = 0, sum = 0; end < text.length; end++) {
      sum = (sum + weightAt(text, end) - weightAt(text, end - length)) | 0;
      if (sum === wanted && sameDigest(text.slice(end + 1 - length, end + 1), secret)) return true;
    }
    return false;
  };
}
