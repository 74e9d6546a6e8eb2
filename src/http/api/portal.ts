import { mintPortalLink, newPortalLink, PORTAL_PATH, portalLink } from "../../domain/portal/links.ts";
import { administrator } from "../../guard/access.ts";
import { type Api, endpoint } from "./endpoint.ts";

export function mountPortalSessions(api: Api): void {
  endpoint(
    api,
    {
      tag: "Portal",
      method: "post",
      path: `${PORTAL_PATH}/sessions`,
      summary: "Mint a link to a customer's portal. Unless it is read-only, that needs every Admin.ApiKeys scope",
      access: administrator("Admin.ApiKeys.View"),
      body: newPortalLink,
      reply: portalLink,
      status: 201,
    },
    ({ runtime, caller, body, context }) => mintPortalLink(runtime, caller, body, context.origin),
  );
}
