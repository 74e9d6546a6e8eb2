import type { App } from "../../access.tsx";
import { mountDeliveries } from "./deliveries.tsx";
import { mountWebhookEditing } from "./edit.tsx";
import { mountWebhookList } from "./list.tsx";

export function mountWebhooks(app: App): void {
  mountWebhookList(app);
  mountWebhookEditing(app);
  // After /webhooks/new, which its :id would match.
  mountDeliveries(app);
}
