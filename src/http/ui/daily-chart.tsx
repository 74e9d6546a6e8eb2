import { DAY } from "../../base/time.ts";
import { BarChart, type Series, toBars } from "./bar-chart.tsx";
import { Zone } from "./zone.ts";

const MOST_BARS = 62;

/** UTC dates such as 2030-01-31, both included. */
interface DateRange {
  from: string;
  to: string;
}

interface DailyChartProps<Field extends string> extends DateRange {
  title: string;
  /** Days with nothing to count may be missing. Rows of one date are added up. */
  rows: readonly ({ date: string } & Record<NoInfer<Field>, number>)[];
  series: Series<Field>[];
}

/** Counts by day. The days are UTC's wherever the viewer is, since quotas and bills follow UTC. */
export function DailyChart<Field extends string>({ title, from, to, rows, series }: DailyChartProps<Field>) {
  const utc = new Zone();
  const start = Date.parse(from);
  const days = (Date.parse(to) - start) / DAY + 1;
  const step = [1, 7].find((span) => days / span <= MOST_BARS) ?? Math.ceil(days / MOST_BARS);
  const name = (day: number): string => (step === 1 ? "" : "From ") + utc.format(day, "date");
  return (
    <BarChart
      title={title}
      series={series}
      bars={toBars({ start, step: step * DAY, length: Math.ceil(days / step) }, rows, ({ date }) => date, series)}
      axis={{ heading: "Day (UTC)", tick: (day) => utc.format(day, "day"), name, cell: name }}
    />
  );
}

/** Two charts, since a call may cost thousands of units and one scale would flatten the other. */
export function UsageChart(usage: DateRange & { rows: readonly { date: string; requests: number; units: number }[] }) {
  return (
    <div class="chart-pair">
      <DailyChart
        {...usage}
        title="Requests by day"
        series={[{ field: "requests", label: "Requests", tone: "info" }]}
      />
      <DailyChart {...usage} title="Units by day" series={[{ field: "units", label: "Units", tone: "good" }]} />
    </div>
  );
}
