import { PORTAL_PATH } from "../../domain/portal/links.ts";
import type { PageContext } from "../ui/page-context.ts";
import { seeOther } from "../ui/replies.tsx";

/** The address of a portal page. */
export function href(path = ""): string {
  return PORTAL_PATH + path;
}

// A closed list, so that a link cannot put words of its own on a page.
const NOTICES = {
  renamed: "The key has its new name.",
  revoked: "The key is revoked. It no longer works anywhere.",
  "already-sent": "That form was already sent. A key is shown only once, so rotate it if you did not copy it.",
};

/** Ends a change by sending the browser to the first page, which says what was done. */
export function done(notice: keyof typeof NOTICES): Response {
  return seeOther(href(`?done=${notice}`));
}

export function noticeOf({ query }: PageContext): string | undefined {
  return Object.entries(NOTICES).find(([name]) => name === query.text("done"))?.[1];
}
