import { DAY } from "../../../base/time.ts";
import { listUsage } from "../../../domain/billing/usage.ts";
import { UsageChart } from "../../ui/daily-chart.tsx";
import type { PageContext } from "../../ui/page-context.ts";

const MOST_DAYS = 2 * 366;

/** One organization's usage by day, or nothing for a range too long to read in one go. */
export async function usageChartOf(
  { runtime, caller }: PageContext,
  selection: { organizationId: string; from: string; to: string },
) {
  const { from, to } = selection;
  const days = (Date.parse(to) - Date.parse(from)) / DAY + 1;
  if (days < 1 || days > MOST_DAYS) return null;
  const { items } = await listUsage(runtime, caller, { ...selection, groupBy: "day", limit: days });
  return <UsageChart from={from} to={to} rows={items.map(({ date = from, ...line }) => ({ date, ...line }))} />;
}
