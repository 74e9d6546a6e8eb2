// What an administrator does with a webhook's attempts.
import { randomId } from "../../base/crypto.ts";
import { fail, RefusalError } from "../../base/errors.ts";
import type { Caller } from "../../base/principal.ts";
import { confirmCaller } from "../../storage/db/commit.ts";
import { type Page, type PageQuery, readCursor, writeCursor } from "../../storage/db/paging.ts";
import { callWithRetries } from "../../storage/objects.ts";
import { call, type Runtime } from "../../storage/runtime.ts";
import type { Delivery } from "./delivery-log.ts";
import { getWebhook, NO_SUCH_WEBHOOK } from "./manage.ts";
import { REPLY_TIMEOUT_MS } from "./post.ts";
import { senderOf, type WebhookObject } from "./stub.ts";

const ORDER = "-attempt";
const NO_SUCH_DELIVERY = "This webhook has no such delivery. Only its latest attempts are kept.";

export async function listDeliveries(
  runtime: Runtime,
  caller: Caller,
  id: string,
  { limit, cursor }: PageQuery,
): Promise<Page<Delivery>> {
  await getWebhook(runtime, caller, id);
  const before = cursor === undefined ? undefined : Number(readCursor(cursor, ORDER, 1).position[0]);
  const { items, total, hasMore } = await callWithRetries(runtime, () =>
    senderOf(runtime.env, id).listDeliveries(limit, before),
  );
  return { items, total, nextCursor: hasMore ? writeCursor(ORDER, [Number(items.at(-1)?.id)], total) : null };
}

export async function getDelivery(runtime: Runtime, caller: Caller, id: string, deliveryId: string): Promise<Delivery> {
  await getWebhook(runtime, caller, id);
  const { items } = await callWithRetries(runtime, () =>
    senderOf(runtime.env, id).listDeliveries(1, (Number(deliveryId) || 0) + 1),
  );
  return items.find((item) => item.id === deliveryId) ?? fail("not_found", NO_SUCH_DELIVERY);
}

/** Waits for the receiver's answer. The call is not repeated, since that would send twice. */
async function attemptNow(
  runtime: Runtime,
  caller: Caller,
  id: string,
  send: (sender: WebhookObject) => Promise<Delivery | undefined>,
): Promise<Delivery | undefined> {
  await getWebhook(runtime, caller, id);
  await confirmCaller(runtime, caller);
  const timeoutMs = REPLY_TIMEOUT_MS + runtime.settings.storageTimeoutMs;
  return call(runtime, "Durable Object", send(senderOf(runtime.env, id)), timeoutMs);
}

/** Sends a sample, whatever the webhook's `events` and `enabled`. */
export async function testWebhook(runtime: Runtime, caller: Caller, id: string): Promise<Delivery> {
  const sample = { id: `test_${randomId()}`, type: "webhook.test", at: Date.now(), data: { webhookId: id } };
  const delivery = await attemptNow(runtime, caller, id, (sender) => sender.sendEvent(id, sample));
  if (!delivery) throw new RefusalError(NO_SUCH_WEBHOOK);
  return delivery;
}

/** Sends an attempt's event again, with the same id and body. */
export async function resendDelivery(
  runtime: Runtime,
  caller: Caller,
  id: string,
  deliveryId: string,
): Promise<Delivery> {
  const delivery = await attemptNow(runtime, caller, id, (sender) => sender.resendDelivery(id, deliveryId));
  return delivery ?? fail("not_found", NO_SUCH_DELIVERY);
}
