import type { MiddlewareHandler } from "hono";
import { fail } from "../../base/errors.ts";
import { isKeyless } from "../../guard/auth-request.ts";
import { credentialsOf, declaredAccess } from "../pipeline/authorize.ts";
import type { OwnRoutes } from "../pipeline/request-context.ts";
import { assetReply } from "../ui/assets/index.ts";
import { seeOther } from "../ui/replies.tsx";
import { type App, admit, mountAnywhere, OPEN } from "./access.tsx";
import { ASSETS } from "./assets/index.ts";
import { mountAudit } from "./pages/audit.tsx";
import { mountBans } from "./pages/bans.tsx";
import { mountIpRules } from "./pages/ip-rules.tsx";
import { mountKeyDetail } from "./pages/keys/detail.tsx";
import { mountKeyEditing } from "./pages/keys/edit.tsx";
import { mountKeyImport } from "./pages/keys/import.tsx";
import { mountKeyIssuing } from "./pages/keys/issue.tsx";
import { mountKeyList } from "./pages/keys/list.tsx";
import { mountOrganizationDetail } from "./pages/organizations/detail.tsx";
import { mountOrganizationEditing } from "./pages/organizations/edit.tsx";
import { mountOrganizationList } from "./pages/organizations/list.tsx";
import { mountPortalLink } from "./pages/organizations/portal-link.tsx";
import { mountOverview } from "./pages/overview/index.ts";
import { mountPlans } from "./pages/plans.tsx";
import { mountPolicy } from "./pages/policy/index.tsx";
import { mountProfiles } from "./pages/profiles.tsx";
import { mountProviderConfigs } from "./pages/provider-configs.tsx";
import { mountReencrypt } from "./pages/reencrypt.tsx";
import { mountRequests } from "./pages/requests/index.ts";
import { mountRoles } from "./pages/roles.tsx";
import { mountSearch } from "./pages/search/index.ts";
import { mountSecurity } from "./pages/security.tsx";
import { mountSession } from "./pages/session.tsx";
import { mountUsage } from "./pages/usage.tsx";
import { mountWebhooks } from "./pages/webhooks/index.ts";
import { route, SIGNED_IN } from "./routes.ts";
import { href } from "./web/paths.ts";

function mountAssets(app: App): void {
  for (const asset of Object.values(ASSETS)) {
    mountAnywhere(
      app,
      "GET",
      asset.path,
      OPEN,
      async (context) => (await admit(context, OPEN)) ?? assetReply(asset, context.queryString),
    );
  }
}

/** Every other request goes on to the API's route and its own guard. */
const sendBrowsersToKeysPage: MiddlewareHandler<OwnRoutes> = async ({ env: context }, next) => {
  const wantsPage = context.request.headers.get("accept")?.includes("text/html");
  if (!wantsPage || !isKeyless(credentialsOf(context))) return next();
  return (await admit(context, OPEN)) ?? seeOther(href("/keys"));
};
declaredAccess.set(sendBrowsersToKeysPage, OPEN);

/** Call this ahead of the API's key routes. */
export function mountConsole(app: App): void {
  app.on("GET", "/admin/api-keys", sendBrowsersToKeysPage);
  mountAssets(app);
  mountOverview(app);
  mountSession(app);
  mountSearch(app);
  mountKeyList(app);
  mountKeyIssuing(app);
  mountKeyImport(app);
  mountKeyEditing(app);
  // After the fixed paths under /keys, which its :id would match.
  mountKeyDetail(app);
  mountSecurity(app);
  mountBans(app);
  mountIpRules(app);
  mountPolicy(app);
  mountProfiles(app);
  mountRoles(app);
  mountOrganizationList(app);
  mountOrganizationEditing(app);
  mountOrganizationDetail(app);
  mountPortalLink(app);
  mountPlans(app);
  mountUsage(app);
  mountProviderConfigs(app);
  mountReencrypt(app);
  mountWebhooks(app);
  mountRequests(app);
  mountAudit(app);
  route(app, "GET", "/*", SIGNED_IN, () => fail("not_found", "The console has no page at this address."));
}
