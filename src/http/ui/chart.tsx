import { parseInput } from "../../base/errors.ts";
import { HOUR, toIso } from "../../base/time.ts";
import { hoursQuery } from "../../domain/audit/summary.ts";
import { BarChart, type Series, toBars } from "./bar-chart.tsx";
import { type PageContext, usePageContext } from "./page-context.ts";
import { Time } from "./parts.tsx";
import { linkToSelf } from "./table.tsx";

const PERIODS = { 24: "24 hours", 168: "7 days", 720: "30 days" };
const MOST_BARS = 31;

export function hoursAsked({ query }: PageContext): number {
  return parseInput(hoursQuery, query.pick("hours")).hours;
}

export function PeriodPicker() {
  const pageContext = usePageContext();
  return (
    <nav class="segments" aria-label="Period">
      {Object.entries(PERIODS).map(([hours, label]) => (
        <a
          href={linkToSelf(pageContext, { hours })}
          aria-current={Number(hours) === hoursAsked(pageContext) ? "true" : undefined}
        >
          {label}
        </a>
      ))}
    </nav>
  );
}

interface ChartProps<Field extends string> {
  title: string;
  from: string;
  hours: number;
  /** Hours with nothing to count may be missing. */
  rows: ({ hour: string } & Record<NoInfer<Field>, number>)[];
  series: Series<Field>[];
  height?: number;
}

/** Hourly counts, with times in the viewer's zone. */
export function Chart<Field extends string>({ title, from, hours, rows, series, height }: ChartProps<Field>) {
  const { zone } = usePageContext();
  const step = [1, 6].find((span) => hours / span <= MOST_BARS) ?? 24;
  const span = { start: Date.parse(from), step: step * HOUR, length: Math.ceil(hours / step) };
  return (
    <BarChart
      title={title}
      series={series}
      height={height}
      bars={toBars(span, rows, ({ hour }) => hour, series)}
      axis={{
        heading: "From",
        tick: (start) => zone.format(start, hours <= MOST_BARS ? "clock" : "day"),
        name: (start) => `From ${zone.format(start, "moment")}`,
        cell: (start) => <Time at={toIso(start)} />,
      }}
    />
  );
}
