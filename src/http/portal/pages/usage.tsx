import type { JSX } from "hono/jsx/jsx-runtime";
import { DAY, dateOf } from "../../../base/time.ts";
import type { OrganizationStanding } from "../../../domain/billing/organization-standing.ts";
import { type PortalUsage, readPortalUsage } from "../../../domain/portal/activity.ts";
import { hasAccount } from "../../../storage/db/account-terms.ts";
import { UsageChart } from "../../ui/daily-chart.tsx";
import type { PageContext } from "../../ui/page-context.ts";
import { Card, Empty, formatCount, Name } from "../../ui/parts.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { href } from "../paths.ts";

const MOST_KEYS_SHOWN = 50;

const COLUMNS: Column<PortalUsage["keys"][number]>[] = [
  { label: "Key", kind: "wide", cell: ({ keyName }) => <Name plain name={keyName} /> },
  { label: "Requests", kind: "number", cell: ({ requests }) => formatCount(requests) },
  { label: "Units", kind: "number", cell: ({ units }) => formatCount(units) },
];

/** Whole UTC months, as quotas and bills count them. */
function monthsAt(now: number) {
  const monthOf = (time: number) => {
    const date = new Date(time);
    const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
    return { from: dateOf(Date.UTC(year, month, 1)), to: dateOf(Date.UTC(year, month + 1, 0)) };
  };
  const current = { label: "This month", query: "?month=this", ...monthOf(now) };
  return { current, last: { label: "Last month", query: "?month=last", ...monthOf(Date.parse(current.from) - DAY) } };
}

/** Usage is recorded only for an organization with a plan or a limit of its own. */
export async function usageSection(
  { runtime, caller, query }: PageContext,
  standing: OrganizationStanding,
): Promise<JSX.Element | null> {
  const months = monthsAt(Date.now());
  const chosen = query.text("month") === "last" ? months.last : months.current;
  const { days, keys } = await readPortalUsage(runtime, caller, chosen.from, chosen.to);
  if (!hasAccount(standing) && days.length === 0) return null;
  const choice = (
    <nav class="segments" id="usage" aria-label="Month">
      {Object.values(months).map((month) => (
        <a href={href(`${month.query}#usage`)} aria-current={month === chosen ? "true" : undefined}>
          {month.label}
        </a>
      ))}
    </nav>
  );
  return (
    <Card title="Usage" aside={choice}>
      {days.length === 0 ? (
        <Empty title={`No calls ${chosen.label.toLowerCase()}`}>Calls appear here by day and by key.</Empty>
      ) : (
        <UsageChart from={chosen.from} to={chosen.to} rows={days} />
      )}
      <Table caption="Usage by key" columns={COLUMNS} rows={keys.slice(0, MOST_KEYS_SHOWN)} />
      {keys.length > MOST_KEYS_SHOWN && (
        <p class="hint">{`These are the ${MOST_KEYS_SHOWN} keys that used most, of ${formatCount(keys.length)}.`}</p>
      )}
    </Card>
  );
}
