import type { Refusal } from "../../../base/errors.ts";
import { INPUT_LIMITS } from "../../../base/input-limits.ts";
import type { Principal } from "../../../base/principal.ts";
import { SECOND } from "../../../base/time.ts";
import { seesOverview } from "../../../domain/requests/overview.ts";
import {
  closeSession,
  openSession,
  SESSION_COOKIE,
  SESSION_LIFETIME_MS,
} from "../../../domain/sessions/console-sessions.ts";
import { cachedBan } from "../../../guard/request-limits.ts";
import { authorize } from "../../pipeline/authorize.ts";
import { callerOf, type RequestContext } from "../../pipeline/request-context.ts";
import { withCookie } from "../../ui/cookies.ts";
import { boundedFields, Form, readForm, SECRET_FIELD } from "../../ui/form.ts";
import { pageReply, seeOther } from "../../ui/replies.tsx";
import { type App, admit, mountOnOwnOrigin, OPEN, withoutSession } from "../access.tsx";
import { route, SIGNED_IN } from "../routes.ts";
import { ResumePage, SignInPage } from "../ui/signed-out-pages.tsx";
import { CONSOLE_PATH, href, withinConsole } from "../web/paths.ts";
import { sectionsFor } from "../web/sections.ts";

/** Room for a whole unsent form, whose every byte can take five once it is escaped twice. */
const SIGN_IN_BODY_BYTES = 6 * INPUT_LIMITS.adminBodyBytes;

/** The page that was asked for, or else the overview. A caller who could see nothing there lands on its first page. */
function landingOf(principal: Principal, next: string | undefined): string {
  const sections = sectionsFor(principal);
  const mayView = next && sections.some(({ path }) => next.startsWith(href(path)));
  if (mayView) return next;
  return href(seesOverview(principal) ? "" : (sections[0]?.path ?? ""));
}

async function signIn(context: RequestContext): Promise<Response> {
  // The key is in the body, which is not worth reading for an address that the decision is about to refuse.
  const isBanned = cachedBan(context.runtime, context, true) !== undefined;
  const form = isBanned ? Form.of({}) : await readForm(context.request, SIGN_IN_BODY_BYTES);
  const again = (refusal: Refusal) => pageReply(<SignInPage form={form.refused(refusal)} />, { context, refusal });
  const stopped = await authorize(context, SIGNED_IN, { typed: form.optional(SECRET_FIELD) }, again);
  if (stopped) return stopped;
  const caller = callerOf(context);
  const session = await openSession(context.runtime, caller);
  const next = withinConsole(form.text("next"), context.origin);
  const values = boundedFields(form.text("unsent"));
  const reply =
    next && values.size > 0
      ? pageReply(<ResumePage unsent={{ action: next, values }} />)
      : seeOther(landingOf(caller.principal, next));
  return withCookie(reply, context, {
    name: SESSION_COOKIE,
    path: CONSOLE_PATH,
    value: session,
    maxAge: SESSION_LIFETIME_MS / SECOND,
  });
}

export function mountSession(app: App): void {
  mountOnOwnOrigin(
    app,
    "GET",
    "/sign-in",
    OPEN,
    async (context) => (await admit(context, OPEN)) ?? pageReply(<SignInPage form={Form.of({})} />),
  );
  mountOnOwnOrigin(app, "POST", "/sign-in", SIGNED_IN, signIn);
  route(app, "POST", "/sign-out", {}, async ({ runtime, caller, context }) => {
    await closeSession(runtime, caller);
    return withoutSession(seeOther(href("/sign-in")), context);
  });
}
