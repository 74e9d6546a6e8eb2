// How a request reaches a portal page: the console's rules on origins, then the one decision, on the portal's credential alone.
import type { JSX } from "hono/jsx/jsx-runtime";
import type { BuiltInScope } from "../../base/access.ts";
import { type Refusal, refusal } from "../../base/errors.ts";
import type { PortalCredential } from "../../domain/portal/identify.ts";
import { PORTAL_COOKIE } from "../../domain/sessions/portal-sessions.ts";
import { sharesOriginWithUpstream } from "../../domain/sessions/shared-origin.ts";
import type { Access, NamedLimit } from "../../guard/access.ts";
import { authorize } from "../pipeline/authorize.ts";
import type { RequestContext } from "../pipeline/request-context.ts";
import { readCookie } from "../ui/cookies.ts";
import { type PageContext, pageContextOf } from "../ui/page-context.ts";
import { type Answer, type App, type Method, mountPage } from "../ui/page-routes.ts";
import { pageReply } from "../ui/replies.tsx";
import { RefusedPage } from "./pages/refused.tsx";
import { href } from "./paths.ts";

/** Apart from `general`, so that browsing neither meets the limit of the customer's API calls nor uses it up. */
const VIEWS: NamedLimit = { name: "portal", limit: 300, windowSeconds: 60 };
/** Each leaves an audit entry, which is kept for good. */
export const CHANGES: NamedLimit = { name: "portal_changes", limit: 30, windowSeconds: 60 };

export const OPEN: Access = { public: true, limit: VIEWS };

/** `free`, so that no quota or rate limit of the customer's is spent, or can close the portal. */
export function customer(scope?: BuiltInScope, limit: Access["limit"] = VIEWS): Access {
  return { scopes: scope && [scope], limit, free: true, unbilled: true };
}

const SHARED_ORIGIN = refusal(
  "forbidden",
  "The portal is not served on this host. Its operator must set ADMIN_HOSTNAME or CONSOLE_SHARED_ORIGIN.",
);

export function portalReply(page: JSX.Element, options?: Parameters<typeof pageReply>[1]): Response {
  const response = pageReply(page, options);
  // A link's token is in the address, which `same-origin` would repeat to every asset and form.
  response.headers.set("referrer-policy", "strict-origin");
  return response;
}

function refusedReply(context: RequestContext, refused: Refusal): Response {
  return portalReply(<RefusedPage context={context} refusal={refused} />, { context, refusal: refused });
}

/** Gives the page that refuses the request, or undefined. Neither a key nor the localhost bypass opens the portal. */
export function admit(
  context: RequestContext,
  access: Access,
  portal?: PortalCredential,
): Promise<Response | undefined> {
  return authorize(context, access, { portal }, (refused) => refusedReply(context, refused));
}

/** Mounts a route whose `answer` puts the request through the decision with `access`. */
export function mountAnywhere(app: App, method: Method, path: string, access: Access, answer: Answer): void {
  mountPage(app, method, href(path), access, answer, refusedReply);
}

/** The same, except on an origin where an upstream's scripts could drive the route. */
export function mountOnOwnOrigin(app: App, method: Method, path: string, access: Access, answer: Answer): void {
  mountAnywhere(app, method, path, access, async (context, id) => {
    if (!sharesOriginWithUpstream(context.runtime.settings)) return answer(context, id);
    return (await admit(context, OPEN)) ?? refusedReply(context, SHARED_ORIGIN);
  });
}

export type Outcome = JSX.Element | Response;

/** Mounts a route for a customer with a session. */
export function route(
  app: App,
  method: Method,
  path: string,
  access: Access,
  answer: (pageContext: PageContext) => Outcome | Promise<Outcome>,
): void {
  mountOnOwnOrigin(app, method, path, access, async (context, id) => {
    const token = readCookie(context, PORTAL_COOKIE);
    const stopped = await admit(context, access, token === undefined ? undefined : { kind: "session", token });
    if (stopped) return stopped;
    const pageContext = pageContextOf(context, id);
    const outcome = await answer(pageContext);
    return outcome instanceof Response ? outcome : portalReply(outcome, { pageContext });
  });
}
