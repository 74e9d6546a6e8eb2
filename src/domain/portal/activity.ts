// A customer's usage and failed requests, without a trace of the keys that the portal does not show.
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import type { Caller } from "../../base/principal.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { selectUsage, type UsageLine, type UsageSelection, usagePieces } from "../billing/usage.ts";
import { readKeyNames } from "../keys/list.ts";
import type { RequestRecord } from "../requests/entry.ts";
import { recentFailures } from "../requests/list.ts";
import { portalOf } from "./identify.ts";

type Counts = Pick<UsageLine, "requests" | "units">;
type Named<Row> = Row & { keyId: string; keyName: string };

export interface PortalUsage {
  /** All that the organization was charged. */
  days: (Counts & { date: string })[];
  /** The costliest first. */
  keys: Named<Counts>[];
}

export type PortalFailure = Named<RequestRecord>;

const MOST_KEYS_READ = 10_000;

/** Leaves out the rows of any key that the caller may not see. */
async function withKeyNames<Row extends { keyId?: string | null }>(
  runtime: Runtime,
  caller: Caller,
  rows: Row[],
): Promise<Named<Row>[]> {
  const names = await readKeyNames(runtime, caller, [...new Set(rows.flatMap(({ keyId }) => keyId ?? []))]);
  return rows.flatMap((row) => {
    const keyName = names.get(row.keyId ?? "");
    return row.keyId && keyName !== undefined ? [{ ...row, keyId: row.keyId, keyName }] : [];
  });
}

async function firstLines(runtime: Runtime, selection: UsageSelection): Promise<UsageLine[]> {
  return (await usagePieces(runtime, selection, MOST_KEYS_READ).next()).value ?? [];
}

/** `from` and `to` are UTC dates, both included. */
export async function readPortalUsage(
  runtime: Runtime,
  caller: Caller,
  from: string,
  to: string,
): Promise<PortalUsage> {
  const { organizationId } = portalOf(caller.principal);
  const selection = await selectUsage(runtime, caller, { organizationId, from, to });
  const [days, keys] = await Promise.all([
    firstLines(runtime, { ...selection, groupBy: "day" }),
    firstLines(runtime, { ...selection, groupBy: "key" }).then((lines) => withKeyNames(runtime, caller, lines)),
  ]);
  return {
    days: days.map(({ date = from, requests, units }) => ({ date, requests, units })),
    keys: keys.sort((left, right) => right.units - left.units),
  };
}

/** Newest first, from among the organization's last 200. */
export async function readPortalFailures(runtime: Runtime, caller: Caller): Promise<PortalFailure[]> {
  const { organizationId } = portalOf(caller.principal);
  return withKeyNames(runtime, caller, await recentFailures(runtime, { organizationId }, INPUT_LIMITS.pageSize));
}
