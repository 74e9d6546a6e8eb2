import { z } from "zod";
import { listDeliveries, resendDelivery, testWebhook } from "../../domain/webhooks/deliveries.ts";
import { delivery } from "../../domain/webhooks/delivery-log.ts";
import { createWebhook, deleteWebhook, getWebhook, listWebhooks, updateWebhook } from "../../domain/webhooks/manage.ts";
import { createdWebhook, newWebhook, webhookPatch, webhookRecord } from "../../domain/webhooks/record.ts";
import { type Access, administrator } from "../../guard/access.ts";
import { pageOf, pageQuery } from "../../storage/db/paging.ts";
import { type Api, byId, endpoint } from "./endpoint.ts";

/** A webhook is told what the audit log holds, so it also takes the scope that reads that. */
function withAuditLog(scope: "Admin.Settings.View" | "Admin.Settings.Edit"): Access {
  return { ...administrator(scope), scopes: [scope, "Admin.Security.View"] };
}

export const VIEW_WEBHOOKS = withAuditLog("Admin.Settings.View");
export const EDIT_WEBHOOKS = withAuditLog("Admin.Settings.Edit");

export function mountWebhooks(api: Api): void {
  const all = { tag: "Webhooks", path: "/keyward/webhooks" };
  const one = { ...all, path: `${all.path}/{id}`, params: byId };
  const reading = { method: "get", access: VIEW_WEBHOOKS } as const;
  const posting = { method: "post", access: EDIT_WEBHOOKS } as const;
  const sending = { ...posting, body: z.strictObject({}), reply: delivery };

  endpoint(
    api,
    { ...all, ...reading, summary: "List the webhooks", query: pageQuery, reply: pageOf(webhookRecord) },
    ({ runtime, caller, query }) => listWebhooks(runtime, caller, query),
  );
  endpoint(
    api,
    {
      ...all,
      ...posting,
      summary: "Create a webhook; its secret is shown once",
      body: newWebhook,
      reply: createdWebhook,
      status: 201,
    },
    ({ runtime, caller, body }) => createWebhook(runtime, caller, body),
  );
  endpoint(
    api,
    { ...one, ...reading, summary: "Read a webhook", reply: webhookRecord },
    ({ runtime, caller, params }) => getWebhook(runtime, caller, params.id),
  );
  endpoint(
    api,
    {
      ...one,
      method: "patch",
      summary: "Change a webhook, and retry its waiting events",
      access: EDIT_WEBHOOKS,
      body: webhookPatch,
      reply: webhookRecord,
    },
    ({ runtime, caller, params, body }) => updateWebhook(runtime, caller, params.id, body),
  );
  endpoint(
    api,
    { ...one, method: "delete", summary: "Delete a webhook and its waiting events", access: EDIT_WEBHOOKS },
    ({ runtime, caller, params }) => deleteWebhook(runtime, caller, params.id),
  );
  endpoint(
    api,
    { ...one, ...sending, path: `${one.path}/test`, summary: "Send a sample event, and give the attempt" },
    ({ runtime, caller, params }) => testWebhook(runtime, caller, params.id),
  );
  endpoint(
    api,
    {
      ...one,
      ...reading,
      path: `${one.path}/deliveries`,
      summary: "List a webhook's latest attempts, newest first",
      query: pageQuery,
      reply: pageOf(delivery),
    },
    ({ runtime, caller, params, query }) => listDeliveries(runtime, caller, params.id, query),
  );
  endpoint(
    api,
    {
      ...one,
      ...sending,
      path: `${one.path}/deliveries/{deliveryId}/resend`,
      params: byId.extend({ deliveryId: z.string().max(128) }),
      summary: "Send an attempt's event again, and give the new attempt",
    },
    ({ runtime, caller, params }) => resendDelivery(runtime, caller, params.id, params.deliveryId),
  );
}
