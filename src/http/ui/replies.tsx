import type { Child } from "hono/jsx";
import { PROBLEMS, type Refusal } from "../../base/errors.ts";
import { emptyReply, problemReply } from "../pipeline/replies.ts";
import type { RequestContext } from "../pipeline/request-context.ts";
import { CurrentPage, type PageContext } from "./page-context.ts";

const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "cache-control": "no-store",
  "content-security-policy": [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ].join("; "),
  "cross-origin-opener-policy": "same-origin",
  // Under no-referrer a browser sends "Origin: null" with our own forms.
  "referrer-policy": "same-origin",
};

/** A refusal is noted on its request, for the log. */
type PageOptions =
  | { pageContext?: PageContext; refusal?: undefined; context?: undefined }
  | { pageContext: PageContext; refusal?: Refusal; context?: undefined }
  | { pageContext?: PageContext; refusal: Refusal; context: RequestContext };

/** With a refusal, the page has the status and headers that the API would give it. */
export function pageReply(
  page: Child,
  { pageContext, refusal, context = pageContext?.context }: PageOptions = {},
): Response {
  if (refusal && context) context.refusal = refusal;
  const html = <CurrentPage.Provider value={pageContext}>{page}</CurrentPage.Provider>;
  return new Response(`<!doctype html>${html}`, {
    status: refusal ? PROBLEMS[refusal.code][0] : 200,
    headers: { ...(refusal && Object.fromEntries(problemReply(refusal).headers)), ...PAGE_HEADERS },
  });
}

export function seeOther(location: string): Response {
  return emptyReply(303, { location });
}
