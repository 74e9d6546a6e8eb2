import type { Context, Hono } from "hono";
import { PROBLEMS, type Refusal, refusal } from "../../base/errors.ts";
import { SESSION_COOKIE } from "../../domain/sessions/console-sessions.ts";
import type { Access, NamedLimit } from "../../guard/access.ts";
import { type Credentials, isFromOtherSite } from "../../guard/auth-request.ts";
import { type Runtime, refusalFor } from "../../storage/runtime.ts";
import { hasUpstream } from "../gateway/gateway.ts";
import { checkpoint, credentialsOf, statedAccess } from "../pipeline/authorize.ts";
import { type Exchange, type OwnRoutes, wantsWebSocket } from "../pipeline/request-context.ts";
import { RefusedPage, SharedOriginPage, SignInPage, type Unsent } from "./ui/signed-out-pages.tsx";
import { readCookie, withCookie } from "./web/cookies.ts";
import { Form, readForm, SECRET_FIELD } from "./web/form.ts";
import { visitOf } from "./web/page-context.ts";
import { CONSOLE_PATH } from "./web/paths.ts";
import { pageReply } from "./web/replies.tsx";

export type App = Pick<Hono<OwnRoutes>, "on">;
export type Method = "GET" | "POST";
type Answer = (exchange: Exchange, id?: string) => Promise<Response>;

/** Apart from `general`, so that browsing neither meets the API's limit nor uses it up. */
export const CONSOLE_LIMIT: NamedLimit = { name: "console", limit: 600, windowSeconds: 60 };
export const OPEN: Access = { public: true, limit: CONSOLE_LIMIT };

const CROSS_SITE = refusal("forbidden", "Another site sent this request, so nothing was done.");
const SHARED_ORIGIN = refusal("forbidden");

function sharesOriginWithUpstream(runtime: Runtime): boolean {
  const { development, adminHostname, consoleSharedOrigin } = runtime.settings;
  return hasUpstream(runtime) && !development && !adminHostname && !consoleSharedOrigin;
}

function refusedReply(exchange: Exchange, refused: Refusal, unsent?: Unsent): Response {
  const visit = exchange.decision?.principal && visitOf(exchange);
  return pageReply(<RefusedPage refusal={refused} unsent={unsent} />, { visit, refusal: refused });
}

export function withoutSession(response: Response, exchange: Exchange): Response {
  return withCookie(response, exchange, { name: SESSION_COOKIE, value: "", maxAge: 0 });
}

/** A form that was turned away unread, to offer again. One with a file or a secret is not sent back. */
async function unsentForm({ request, path }: Exchange): Promise<Unsent | undefined> {
  const form = request.method === "POST" ? await readForm(request).catch(() => undefined) : undefined;
  if (!form || form.values.size === 0 || form.upload || form.checked(SECRET_FIELD)) return undefined;
  return { action: path, values: form.values };
}

async function turnAway(exchange: Exchange, refused: Refusal, { session }: Credentials): Promise<Response> {
  if (PROBLEMS[refused.code][0] !== 401) {
    // A banned address is not worth reading a body for.
    const mayResend = refused.retryAfter !== undefined && refused.code !== "ip_banned";
    return refusedReply(exchange, refused, mayResend ? await unsentForm(exchange) : undefined);
  }
  const unsent = await unsentForm(exchange);
  const form = Form.of({
    next: exchange.request.method === "POST" ? unsent?.action : exchange.path + exchange.queryString,
    unsent: unsent?.values.toString(),
  });
  const page = pageReply(<SignInPage form={form} ended={session !== undefined} />, { refusal: refused });
  return session ? withoutSession(page, exchange) : page;
}

/** Puts a request through the decision on its session alone: a key in a header opens no console page. */
export function admit(exchange: Exchange, access: Access): Promise<Response | undefined> {
  const credentials = { session: readCookie(exchange, SESSION_COOKIE), localhost: credentialsOf(exchange).localhost };
  return checkpoint(exchange, access, credentials, (refused) => turnAway(exchange, refused, credentials));
}

/** Mounts a route whose `answer` puts the request through the decision with `access`. */
export function mountAnywhere(app: App, method: Method, path: string, access: Access, answer: Answer): void {
  const handler = async (c: Context<OwnRoutes>): Promise<Response> => {
    const exchange = c.env;
    const { headers } = exchange.request;
    exchange.sameOriginOnly = true;
    // Ahead of the decision, so that another site can cause neither a change nor a strike.
    if ((method === "POST" || wantsWebSocket(headers)) && isFromOtherSite(headers, exchange.origin)) {
      return refusedReply(exchange, CROSS_SITE);
    }
    try {
      return await answer(exchange, c.req.param("id"));
    } catch (error) {
      return refusedReply(exchange, refusalFor(exchange.runtime, error));
    }
  };
  statedAccess.set(handler, access);
  app.on(method, CONSOLE_PATH + path, handler);
}

/** The same, except on an origin where an upstream's scripts could drive the route. */
export function mountOnOwnOrigin(app: App, method: Method, path: string, access: Access, answer: Answer): void {
  mountAnywhere(app, method, path, access, async (exchange, id) => {
    if (!sharesOriginWithUpstream(exchange.runtime)) return answer(exchange, id);
    return (await admit(exchange, OPEN)) ?? pageReply(<SharedOriginPage />, { refusal: SHARED_ORIGIN });
  });
}
