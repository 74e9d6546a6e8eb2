import { PROBLEMS, type Refusal } from "../../../base/errors.ts";
import { LINK_PATH } from "../../../domain/portal/links.ts";
import { PORTAL_PAUSED } from "../../../storage/db/checks.ts";
import type { RequestContext } from "../../pipeline/request-context.ts";
import { plural } from "../../ui/parts.tsx";
import { Frame } from "../frame.tsx";
import { href } from "../paths.ts";

interface Wording {
  title: string;
  text: string;
  /** The words of a link to the first page, if that could help. */
  onward?: string;
}

/** A refusal in a customer's words. They have no key to type, so a 401 sends them back to the operator's site. */
function wordingOf({ path, runtime, decision }: RequestContext, refusal: Refusal): Wording {
  const { code, detail, retryAfter } = refusal;
  const [status, title] = PROBLEMS[code];
  const operator = runtime.settings.portal.name ?? "the site that sent you here";
  const advice = `Go back to ${operator} and open the portal again.`;
  if (refusal === PORTAL_PAUSED)
    return { title: "This account is disabled", text: `Contact ${operator} to restore it.` };
  if (status === 401 && path.startsWith(href(LINK_PATH))) {
    const text = `A link works once, for 15 minutes. ${advice}`;
    return { title: "This link does not work", text, onward: "Already opened it in this browser? Continue" };
  }
  // A browser holds back the cookie on a visit that another site began, so the session may be there after all.
  if (code === "missing_key")
    return { title: "You are not signed in", text: advice, onward: "Signed in earlier? Continue" };
  if (status === 401) return { title: "Your session has ended", text: advice };
  const lacksScope = code === "forbidden" && detail.includes("Admin.ApiKeys") && refusal === decision?.refusal;
  const wait = retryAfter === undefined ? "" : ` Wait ${plural(retryAfter, "second")}.`;
  return { title, text: lacksScope ? "This session can only view." : detail + wait, onward: "Back to the portal" };
}

export function RefusedPage({ context, refusal }: { context: RequestContext; refusal: Refusal }) {
  const { title, text, onward } = wordingOf(context, refusal);
  const returnUrl = context.decision?.principal?.portal?.returnUrl;
  return (
    <Frame brand={context.runtime.settings.portal} title={title} returnUrl={returnUrl}>
      <p role="alert">{text}</p>
      {onward && (
        <p>
          <a href={href()}>{onward}</a>
        </p>
      )}
    </Frame>
  );
}
