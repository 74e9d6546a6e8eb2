import { type Listing, listing } from "./listing.ts";
import type { Collection } from "./resources.ts";
import type { Transport } from "./transport.ts";
import type * as Api from "./types.ts";

export interface Webhooks extends Collection<Api.Webhook, Api.NewWebhook, Api.WebhookPatch> {
  create(fields: Api.NewWebhook): Promise<Api.CreatedWebhook>;
  /** Sends a sample event. A receiver's failure is a result with `succeeded: false`, not an error. */
  test(id: string): Promise<Api.WebhookDelivery>;
  /** Its latest attempts, newest first. */
  deliveries(id: string): Listing<Api.WebhookDelivery>;
  /** Sends an attempt's event again, and gives the new attempt. */
  resend(id: string, deliveryId: string): Promise<Api.WebhookDelivery>;
}

export function webhooks(transport: Transport): Webhooks {
  const { send } = transport;
  return {
    list: () => listing(transport, "GET /keyward/webhooks"),
    get: (id) => send("GET /keyward/webhooks/{id}", { params: { id } }),
    create: (body) => send("POST /keyward/webhooks", { body }),
    update: (id, body) => send("PATCH /keyward/webhooks/{id}", { params: { id }, body }),
    delete: (id) => send("DELETE /keyward/webhooks/{id}", { params: { id } }),
    test: (id) => send("POST /keyward/webhooks/{id}/test", { params: { id }, body: {} }),
    deliveries: (id) => listing(transport, "GET /keyward/webhooks/{id}/deliveries", { params: { id } }),
    resend: (id, deliveryId) =>
      send("POST /keyward/webhooks/{id}/deliveries/{deliveryId}/resend", { params: { id, deliveryId }, body: {} }),
  };
}
