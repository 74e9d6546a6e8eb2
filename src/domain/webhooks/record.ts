import { z } from "zod";
import { sortedSet } from "../../base/access.ts";
import { listField, quoted, textField } from "../../base/fields.ts";
import { nearMiss } from "../../base/text.ts";
import { toIso } from "../../base/time.ts";
import type { webhooks } from "../../storage/db/schema.ts";
import { EVENT_TYPES, EVERY_EVENT } from "./event-types.ts";

export type WebhookRow = typeof webhooks.$inferSelect;

export const webhookRecord = z
  .object({
    id: z.string(),
    url: z.string(),
    events: z.array(z.string()),
    enabled: z.boolean(),
    createdAt: z.string(),
    failingSince: z.string().nullable().meta({ description: "Null unless the last attempt failed." }),
    lastError: z.string().nullable(),
  })
  .meta({ id: "Webhook" });
export type WebhookRecord = z.output<typeof webhookRecord>;

export const createdWebhook = webhookRecord
  .extend({ secret: z.string().meta({ description: "Verifies the deliveries. It is never shown again." }) })
  .meta({ id: "CreatedWebhook" });
export type CreatedWebhook = z.output<typeof createdWebhook>;

function describeUnknownEvent(name: unknown): string {
  if (typeof name !== "string") return "must be an event's name";
  const meant = nearMiss(name, EVENT_TYPES);
  return `${quoted(name)} is not an event; ${meant ? `did you mean ${meant}?` : "use a name such as key.revoke, or *"}`;
}

const eventName = z.enum([EVERY_EVENT, ...EVENT_TYPES], { error: ({ input }) => describeUnknownEvent(input) });

const fields = z.strictObject({
  url: textField(1, 2048),
  events: listField(z.array(eventName).min(1, "must name at least one event, or *"), 200).transform(sortedSet),
  enabled: z.boolean(),
});

export const newWebhook = fields.extend({ enabled: z.boolean().default(true) });
export type NewWebhook = z.output<typeof newWebhook>;

export const webhookPatch = fields.partial();
export type WebhookPatch = z.output<typeof webhookPatch>;

export function toWebhookRecord(row: Omit<WebhookRow, "seq">): WebhookRecord {
  const { id, url, events, enabled, createdAt, failingSince, lastError } = row;
  return { id, url, events, enabled, createdAt: toIso(createdAt), failingSince: toIso(failingSince), lastError };
}
