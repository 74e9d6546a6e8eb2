// The secret and the signature of Standard Webhooks.
import { randomBytes, utf8 } from "../../base/crypto.ts";
import { SECOND } from "../../base/time.ts";
import type { Message } from "./message.ts";

const SECRET_PREFIX = "whsec_";

export function newSecret(): string {
  return SECRET_PREFIX + randomBytes(32).toBase64();
}

/** What a stored secret is bound to. No provider config's reference has a colon. */
export function secretReference(webhookId: string): string {
  return `webhook:${webhookId}`;
}

export async function signedHeaders(
  secret: string,
  { id, body }: Message,
  now: number,
): Promise<Record<string, string>> {
  const timestamp = String(Math.floor(now / SECOND));
  const bytes = Uint8Array.fromBase64(secret.slice(SECRET_PREFIX.length));
  const key = await crypto.subtle.importKey("raw", bytes, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  const signature = new Uint8Array(await crypto.subtle.sign("HMAC", key, utf8(`${id}.${timestamp}.${body}`)));
  return { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": `v1,${signature.toBase64()}` };
}
