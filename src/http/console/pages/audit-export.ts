import { csvCell } from "../../../base/csv.ts";
import { type AuditQuery, listAudit } from "../../../domain/audit/log.ts";
import type { PageContext } from "../../ui/page-context.ts";

/** A page takes two D1 queries, and the free plan allows a request 50. */
const PAGES = 20;
const PAGE_SIZE = 500;
export const MOST_EXPORTED = PAGES * PAGE_SIZE;
/** An entry can list 200 scopes, and a Worker has 128 MB. */
const MOST_CHARACTERS = 10_000_000;

const FIELDS = ["at", "action", "actor", "actorName", "ip", "target", "details"] as const;

function toLine(cells: readonly string[]): string {
  return `${cells.map(csvCell).join(",")}\r\n`;
}

/** The matching entries as CSV, newest first. If there are too many, the last line and the file's name say so. */
export async function exportAudit({ runtime, caller }: PageContext, filter: AuditQuery): Promise<Response> {
  // The byte-order mark makes Excel read UTF-8.
  let text = `\ufeff${toLine(FIELDS)}`;
  let cursor: string | undefined;
  let oldest = "";
  for (let pages = 0; pages < PAGES && text.length < MOST_CHARACTERS; pages++) {
    const { items, nextCursor } = await listAudit(runtime, caller, { ...filter, limit: PAGE_SIZE, cursor });
    for (const entry of items) {
      text += toLine(
        FIELDS.map((field) => (field === "details" ? JSON.stringify(entry.details) : (entry[field] ?? ""))),
      );
      oldest = entry.at;
    }
    cursor = nextCursor ?? undefined;
    if (!cursor) break;
  }
  if (cursor) {
    const notice = `Cut short: entries up to ${oldest} are missing. Narrow the filters, or page through /admin/audit.`;
    text += toLine(FIELDS.map((_, index) => (index === 0 ? notice : "")));
  }
  return new Response(text, {
    headers: {
      "content-type": "text/csv; charset=utf-8",
      "content-disposition": `attachment; filename="keyward-audit${cursor ? "-partial" : ""}.csv"`,
      "cache-control": "no-store",
    },
  });
}
