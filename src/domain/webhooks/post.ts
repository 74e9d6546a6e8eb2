import type { Settings } from "../../base/settings.ts";
import { DAY, SECOND } from "../../base/time.ts";
import { unsealWithEither } from "../secrets/cipher.ts";
import type { Message } from "./message.ts";
import type { WebhookRow } from "./record.ts";
import { secretReference, signedHeaders } from "./signing.ts";
import { whyNotDeliverable } from "./url.ts";

export const REPLY_TIMEOUT_MS = 15 * SECOND;
export const GONE = 410;

export interface Outcome {
  /** Null if no reply came. */
  status: number | null;
  /** Null on success. Always our own words, never the receiver's. */
  error: string | null;
  retryAfterMs?: number;
}

/** Seconds or a date. A day at most, so that a mistaken value cannot outlast the events. */
function readRetryAfter(text: string | null): number | undefined {
  if (!text) return undefined;
  const ms = /^\d+$/.test(text) ? Number(text) * SECOND : Date.parse(text) - Date.now();
  return ms > 0 ? Math.min(ms, DAY) : undefined;
}

function outcomeOf({ ok, status, headers }: Response): Outcome {
  if (ok) return { status, error: null };
  const remark = status === GONE ? ", which disables the webhook" : status < 400 ? ". Redirects are not followed" : "";
  const retryAfterMs = readRetryAfter(headers.get("retry-after"));
  return { status, error: `The receiver answered ${status}${remark}.`, retryAfterMs };
}

const unanswered = (error: string): Outcome => ({ status: null, error });

/** One attempt. The reply's body is never read. */
export async function post(settings: Settings, webhook: WebhookRow, message: Message): Promise<Outcome> {
  // The URL may have been saved in development.
  const problem = whyNotDeliverable(webhook.url, settings.development);
  if (problem) return unanswered(`The URL ${problem}.`);
  const secret = await unsealWithEither(settings, secretReference(webhook.id), webhook.secret);
  if (!secret) return unanswered("Neither SECRETS_KEY nor SECRETS_KEY_PREVIOUS decrypts the webhook's secret.");
  const signed = await signedHeaders(secret, message, Date.now());
  const timeout = new AbortController();
  // Cleared below, since a pending timer keeps the object awake and billed.
  const timer = setTimeout(() => timeout.abort(), REPLY_TIMEOUT_MS);
  try {
    const response = await fetch(webhook.url, {
      method: "POST",
      headers: { "content-type": "application/json", "user-agent": "Keyward-Webhooks", ...signed },
      body: message.body,
      redirect: "manual",
      signal: timeout.signal,
    });
    response.body?.cancel().catch(() => {});
    return outcomeOf(response);
  } catch {
    return unanswered(
      timeout.signal.aborted
        ? `The receiver did not answer within ${REPLY_TIMEOUT_MS / SECOND} s.`
        : "The receiver could not be reached.",
    );
  } finally {
    clearTimeout(timer);
  }
}
