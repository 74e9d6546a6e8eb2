// A cursor leads only forwards. So a list's address also carries the cursors of the pages before it.
import type { Form, FormValues } from "./form.ts";

/** Characters: over 50 pages of most lists, and well inside the 16 KB that an address may have. */
const LONGEST_TRAIL = 4000;

export const FIRST_PAGE = { cursor: null, trail: null, page: null } satisfies FormValues;

/** Undefined for a cursor that came from elsewhere, such as the API. */
export function pageNumber(query: Form): number | undefined {
  if (!query.optional("cursor")) return 1;
  const page = query.number("page") ?? 0;
  return Number.isSafeInteger(page) && page > 1 ? page : undefined;
}

function trailOf(query: Form): string[] {
  return query.text("trail").slice(0, LONGEST_TRAIL).split(".").filter(Boolean);
}

/** The query values of the next page. The oldest cursors are dropped from a trail that grows too long. */
export function nextPage(query: Form, cursor: string): FormValues {
  const page = pageNumber(query);
  const trail = [...trailOf(query), query.text("cursor")].filter(Boolean);
  while (trail.join(".").length > LONGEST_TRAIL) trail.shift();
  return { cursor, page: page && page + 1, trail: trail.join(".") || null };
}

/** Undefined on the first page, and where the trail has run out. */
export function previousPage(query: Form): FormValues | undefined {
  const page = pageNumber(query);
  if (page === 1) return undefined;
  if (page === 2) return FIRST_PAGE;
  const trail = trailOf(query);
  const cursor = trail.pop();
  return cursor ? { cursor, page: page && page - 1, trail: trail.join(".") || null } : undefined;
}
