import type { Env } from "../../base/env.ts";
import type { Delivery, DeliveryPage } from "./delivery-log.ts";
import type { WebhookEvent } from "./message.ts";

/** What a webhook's Durable Object answers. See `WebhookSender`. */
export interface WebhookObject {
  wakeWebhook(id: string, findsExpiringKeys?: boolean): Promise<void>;
  queueEvents(id: string, events: WebhookEvent[]): Promise<void>;
  sendEvent(id: string, event: WebhookEvent): Promise<Delivery | undefined>;
  resendDelivery(id: string, deliveryId: string): Promise<Delivery | undefined>;
  listDeliveries(limit: number, before?: number): Promise<DeliveryPage>;
}

export function senderOf(env: Env, id: string): WebhookObject {
  return env.KEYWARD_FEED.getByName(`webhook:${id}`) as unknown as WebhookObject;
}
