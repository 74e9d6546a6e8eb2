// From a link to a session, and out again.
import { SECOND } from "../../../base/time.ts";
import { getOrganization } from "../../../domain/identity/organizations.ts";
import { portalOf } from "../../../domain/portal/identify.ts";
import { LINK_PATH, PORTAL_PATH } from "../../../domain/portal/links.ts";
import {
  closePortalSession,
  openPortalSession,
  PORTAL_COOKIE,
  PORTAL_SESSION_LIFETIME_MS,
} from "../../../domain/sessions/portal-sessions.ts";
import { isFromOtherSite } from "../../../guard/auth-request.ts";
import { confirmCaller } from "../../../storage/db/commit.ts";
import { callerOf, type RequestContext } from "../../pipeline/request-context.ts";
import { withCookie } from "../../ui/cookies.ts";
import type { App } from "../../ui/page-routes.ts";
import { seeOther } from "../../ui/replies.tsx";
import { admit, customer, mountOnOwnOrigin, portalReply, route } from "../access.tsx";
import { Frame } from "../frame.tsx";
import { href } from "../paths.ts";

const ANY_CUSTOMER = customer();
const COOKIE = { name: PORTAL_COOKIE, path: PORTAL_PATH };

function admitLink(context: RequestContext): Promise<Response | undefined> {
  const token = new URLSearchParams(context.queryString).get("token");
  const fromOtherSite = isFromOtherSite(context.request.headers, context.origin);
  return admit(context, ANY_CUSTOMER, token ? { kind: "link", token, fromOtherSite } : undefined);
}

/**
 * Only the button spends the link, since a mail scanner fetches it and may run its scripts. The button also makes
 * the next request a same-site one, which a SameSite=Strict cookie needs, and shows whose account the link opens.
 */
async function offerToOpen(context: RequestContext): Promise<Response> {
  const { runtime } = context;
  const caller = callerOf(context);
  const { organizationId, returnUrl } = portalOf(caller.principal);
  // A link that was spent may still be cached.
  await confirmCaller(runtime, caller);
  const { name } = await getOrganization(runtime, caller, organizationId);
  return portalReply(
    <Frame brand={runtime.settings.portal} title={name} lead="See this account's keys and usage." returnUrl={returnUrl}>
      <form method="post" action={href(LINK_PATH) + context.queryString}>
        <button type="submit" class="button primary" autofocus>
          Continue
        </button>
      </form>
      <p class="hint">This link works once. You then stay signed in for an hour.</p>
    </Frame>,
  );
}

async function open(context: RequestContext): Promise<Response> {
  const value = await openPortalSession(context.runtime, callerOf(context));
  return withCookie(seeOther(href()), context, { ...COOKIE, value, maxAge: PORTAL_SESSION_LIFETIME_MS / SECOND });
}

export function mountSession(app: App): void {
  mountOnOwnOrigin(
    app,
    "GET",
    LINK_PATH,
    ANY_CUSTOMER,
    async (context) => (await admitLink(context)) ?? offerToOpen(context),
  );
  mountOnOwnOrigin(
    app,
    "POST",
    LINK_PATH,
    ANY_CUSTOMER,
    async (context) => (await admitLink(context)) ?? open(context),
  );
  route(app, "POST", "/sign-out", ANY_CUSTOMER, async ({ runtime, caller, context }) => {
    await closePortalSession(runtime, caller);
    // A page and not a redirect, since the content security policy lets a form lead only to this origin.
    const page = (
      <Frame
        brand={runtime.settings.portal}
        title="You are signed out"
        returnUrl={portalOf(caller.principal).returnUrl}
      >
        <p>Your keys keep working. You can close this page.</p>
      </Frame>
    );
    return withCookie(portalReply(page), context, { ...COOKIE, value: "", maxAge: 0 });
  });
}
