import { EVERY_EVENT } from "../../../../domain/webhooks/event-types.ts";
import type { WebhookRecord } from "../../../../domain/webhooks/record.ts";
import { Badge, Chips } from "../../../ui/parts.tsx";

export const LIST = "/webhooks";

export function hostOf({ url }: Pick<WebhookRecord, "url">): string {
  return new URL(url).host;
}

export function WebhookBadge({ webhook: { enabled, failingSince } }: { webhook: WebhookRecord }) {
  if (!enabled) return <Badge tone={failingSince ? "bad" : "plain"}>disabled</Badge>;
  return failingSince ? <Badge tone="bad">failing</Badge> : <Badge tone="good">enabled</Badge>;
}

export function EventNames({ events, most = Infinity }: { events: string[]; most?: number }) {
  if (events.includes(EVERY_EVENT)) return <>Every event</>;
  const rest = events.length - most;
  return <Chips names={rest > 1 ? [...events.slice(0, most), `${rest} more`] : events} />;
}
