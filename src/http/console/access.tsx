import { PROBLEMS, type Refusal, refusal } from "../../base/errors.ts";
import { SESSION_COOKIE } from "../../domain/sessions/console-sessions.ts";
import { sharesOriginWithUpstream } from "../../domain/sessions/shared-origin.ts";
import type { Access, NamedLimit } from "../../guard/access.ts";
import type { Credentials } from "../../guard/auth-request.ts";
import { authorize, credentialsOf } from "../pipeline/authorize.ts";
import type { RequestContext } from "../pipeline/request-context.ts";
import { readCookie, withCookie } from "../ui/cookies.ts";
import { Form, readForm, SECRET_FIELD } from "../ui/form.ts";
import { pageContextOf } from "../ui/page-context.ts";
import { type Answer, type App, type Method, mountPage } from "../ui/page-routes.ts";
import { pageReply } from "../ui/replies.tsx";
import { RefusedPage, SharedOriginPage, SignInPage, type Unsent } from "./ui/signed-out-pages.tsx";
import { CONSOLE_PATH } from "./web/paths.ts";

export type { App, Method };

/** Apart from `general`, so that browsing neither meets the API's limit nor uses it up. */
export const CONSOLE_LIMIT: NamedLimit = { name: "console", limit: 600, windowSeconds: 60 };
export const OPEN: Access = { public: true, limit: CONSOLE_LIMIT };

const SHARED_ORIGIN = refusal("forbidden");

function refusedReply(context: RequestContext, refused: Refusal, unsent?: Unsent): Response {
  const pageContext = context.decision?.principal && pageContextOf(context);
  return pageReply(<RefusedPage refusal={refused} unsent={unsent} />, { context, pageContext, refusal: refused });
}

export function withoutSession(response: Response, context: RequestContext): Response {
  return withCookie(response, context, { name: SESSION_COOKIE, path: CONSOLE_PATH, value: "", maxAge: 0 });
}

/** The fields of a refused form, so that the page can offer to send them again. One with a file or a secret is not sent back. */
async function unsentForm({ request, path }: RequestContext): Promise<Unsent | undefined> {
  const form = request.method === "POST" ? await readForm(request).catch(() => undefined) : undefined;
  if (!form || form.values.size === 0 || form.upload || form.checked(SECRET_FIELD)) return undefined;
  return { action: path, values: form.values };
}

async function renderRefusal(context: RequestContext, refused: Refusal, { session }: Credentials): Promise<Response> {
  if (PROBLEMS[refused.code][0] !== 401) {
    // A banned address is not worth reading a body for.
    const mayResend = refused.retryAfter !== undefined && refused.code !== "ip_banned";
    return refusedReply(context, refused, mayResend ? await unsentForm(context) : undefined);
  }
  const unsent = await unsentForm(context);
  const form = Form.of({
    next: context.request.method === "POST" ? unsent?.action : context.path + context.queryString,
    unsent: unsent?.values.toString(),
  });
  const page = pageReply(<SignInPage form={form} ended={session !== undefined} />, { context, refusal: refused });
  return session ? withoutSession(page, context) : page;
}

/** Puts a request through the decision on its session alone: a key in a header opens no console page. */
export function admit(context: RequestContext, access: Access): Promise<Response | undefined> {
  const credentials = { session: readCookie(context, SESSION_COOKIE), localhost: credentialsOf(context).localhost };
  return authorize(context, access, credentials, (refused) => renderRefusal(context, refused, credentials));
}

export function mountAnywhere(app: App, method: Method, path: string, access: Access, answer: Answer): void {
  mountPage(app, method, CONSOLE_PATH + path, access, answer, refusedReply);
}

/** The same, except on an origin where an upstream's scripts could drive the route. */
export function mountOnOwnOrigin(app: App, method: Method, path: string, access: Access, answer: Answer): void {
  mountAnywhere(app, method, path, access, async (context, id) => {
    if (!sharesOriginWithUpstream(context.runtime.settings)) return answer(context, id);
    return (await admit(context, OPEN)) ?? pageReply(<SharedOriginPage />, { context, refusal: SHARED_ORIGIN });
  });
}
