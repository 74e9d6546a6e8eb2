import { utf8 } from "../../base/crypto.ts";
import { toIso } from "../../base/time.ts";
import type { AuditRecord } from "../../storage/events.ts";

export interface WebhookEvent {
  /** Sent as `webhook-id`, so it has no dots. */
  id: string;
  type: string;
  at: number;
  data: Record<string, unknown>;
}

/** An event as it is sent. Every attempt has the same body. */
export interface Message {
  id: string;
  type: string;
  body: string;
}

/** Standard Webhooks asks for less than 20 KB. */
const BODY_BYTES = 20_000;
/** In a body that is too large, details up to this size are kept, such as a name. */
const SHORT_DETAIL_BYTES = 500;

const sizeOf = (value: unknown): number => utf8(JSON.stringify(value)).length;

/** Only an audit entry's `details` can be large. If they do not fit, they are cut and the data says `truncated`. */
export function toMessage({ id, type, at, data }: WebhookEvent): Message {
  const whole = { type, timestamp: toIso(at), data };
  if (sizeOf(whole) < BODY_BYTES) return { id, type, body: JSON.stringify(whole) };
  const having = (details: object) => ({ ...whole, data: { ...data, details, truncated: true } });
  const short = Object.entries(data.details ?? {}).filter((entry) => sizeOf(entry) <= SHORT_DETAIL_BYTES);
  const cut = having(Object.fromEntries(short));
  return { id, type, body: JSON.stringify(sizeOf(cut) < BODY_BYTES ? cut : having({})) };
}

/** The key and the organization that an entry is about, under the names that every other event uses. */
function subjectOf({ action, target, details }: AuditRecord, organizationOfKey: string | null) {
  if (target === null) return {};
  if (action.startsWith("organization.") || action === "key.revoke_all") return { organizationId: target };
  if (!action.startsWith("key.")) return {};
  // The details say where the key was put at the time, and it may have moved since.
  return { keyId: target, organizationId: "organizationId" in details ? details.organizationId : organizationOfKey };
}

export function toAuditEvent(record: AuditRecord, organizationOfKey: string | null = null): WebhookEvent {
  const { id, at, action, ...entry } = record;
  return { id, type: action, at: Date.parse(at), data: { ...subjectOf(record, organizationOfKey), ...entry } };
}
