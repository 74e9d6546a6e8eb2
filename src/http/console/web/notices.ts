import type { PageContext } from "../../ui/page-context.ts";
import { formatCount } from "../../ui/parts.tsx";
import { seeOther } from "../../ui/replies.tsx";
import { href } from "./paths.ts";

// A closed list, so that a link cannot put words of its own on a page.
const NOTICES = {
  saved: "Saved.",
  deleted: "Deleted.",
  revoked: "The key is revoked. It no longer works anywhere.",
  "revoked-all": "Keys revoked: {count}.",
  imported: "Keys imported: {count}.",
  "already-issued": "That form was already sent, so nothing new was made. A secret is shown only once.",
  credited: "Saved. The balance is {count} credits.",
  banned: "The address is banned.",
  lifted: "The ban is lifted and its strikes are cleared.",
};

/** Ends a change by sending the browser to a page that says what was done. */
export function done(path: string, notice: keyof typeof NOTICES, count?: number): Response {
  return seeOther(href(path, { done: notice, count }));
}

export function noticeOf({ query }: PageContext): string | undefined {
  const notice = Object.entries(NOTICES).find(([name]) => name === query.text("done"))?.[1];
  return notice?.replace("{count}", formatCount(query.number("count") || 0));
}
