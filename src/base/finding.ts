export const FINDING_STATUSES = ["pass", "warn", "fail", "skip"] as const;

/** The result of one of `keyward doctor`'s checks. A warning or a failure says how to mend it. */
export interface Finding {
  name: string;
  status: (typeof FINDING_STATUSES)[number];
  detail: string;
}

const MOST_NAMED = 10;

export function someOf(items: readonly string[], separator = ", "): string {
  const more = items.length - MOST_NAMED;
  return items.slice(0, MOST_NAMED).join(separator) + (more > 0 ? ` (and ${more} more)` : "");
}

/** A pass with the text `whenNone` if there are no problems. Each problem is a whole sentence. */
export function findingOf(
  name: string,
  status: "warn" | "fail",
  problems: readonly string[],
  whenNone: string,
): Finding {
  return problems.length > 0
    ? { name, status, detail: someOf(problems, " ") }
    : { name, status: "pass", detail: whenNone };
}
