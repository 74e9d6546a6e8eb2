import { parseInput } from "../../base/errors.ts";
import { HOUR, toIso } from "../../base/time.ts";
import { hoursQuery } from "../../domain/audit/summary.ts";
import { type PageContext, usePageContext } from "./page-context.ts";
import { formatCount, Time, type Tone } from "./parts.tsx";
import { linkToSelf, Table } from "./table.tsx";

const PERIODS = { 24: "24 hours", 168: "7 days", 720: "30 days" };
const MOST_BARS = 31;
/** Pixels. Widths are percentages, so that the chart fills its card and its text keeps its size. */
const PLOT = { top: 20, height: 110, axis: 22 };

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

interface Series<Field> {
  field: Field;
  label: string;
  tone: Tone;
}

interface ChartProps<Field extends string> {
  title: string;
  from: string;
  hours: number;
  /** Hours with nothing to count may be missing. */
  rows: ({ hour: string } & Record<NoInfer<Field>, number>)[];
  series: Series<Field>[];
}

interface Bar {
  start: number;
  /** One for each series. */
  counts: number[];
}

const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);

function toBars<Field extends string>({ from, hours, rows, series }: ChartProps<Field>): Bar[] {
  const step = [1, 6].find((span) => hours / span <= MOST_BARS) ?? 24;
  return Array.from({ length: Math.ceil(hours / step) }, (_, index) => {
    const start = Date.parse(from) + index * step * HOUR;
    const within = rows.filter(({ hour }) => Date.parse(hour) >= start && Date.parse(hour) < start + step * HOUR);
    return { start, counts: series.map(({ field }) => sum(within.map((row) => row[field]))) };
  });
}

/** A round, even number at or above `count`, so that the line halfway up is a whole number too. */
function scaleTop(count: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(count, 1)));
  return ([2, 4, 6, 8].find((digit) => digit * power >= count) ?? 10) * power;
}

/** Stacked bars over time, with the same figures as a table beneath. */
export function Chart<Field extends string>(props: ChartProps<Field>) {
  const { title, hours, series } = props;
  const { zone } = usePageContext();
  const bars = toBars(props);
  const top = scaleTop(Math.max(...bars.map(({ counts }) => sum(counts))));
  const yOf = (count: number): number => PLOT.top + PLOT.height * (1 - count / top);
  const xOf = (slot: number): string => `${(8 + (slot / bars.length) * 92).toFixed(2)}%`;
  const totals = series.map((_, index) => sum(bars.map(({ counts }) => counts[index] ?? 0)));
  const describe = (counts: number[]): string =>
    series.map(({ label }, index) => `${label}: ${formatCount(counts[index] ?? 0)}`).join(", ");
  const busy = bars.filter(({ counts }) => sum(counts) > 0);
  const labelEvery = Math.ceil(bars.length / 4);
  return (
    <div class="chart">
      <ul class="legend">
        {series.map(({ label, tone }, index) => (
          <li class={tone}>
            <strong>{formatCount(totals[index] ?? 0)}</strong> {label}
          </li>
        ))}
      </ul>
      <svg role="img" aria-label={`${title}. ${describe(totals)}.`} width="100%" height={yOf(0) + PLOT.axis}>
        {[0, top / 2, top].map((count) => (
          <g>
            <line x1="0" x2="100%" y1={yOf(count)} y2={yOf(count)} />
            <text x="0" y={yOf(count) - 4}>
              {count.toLocaleString("en-US", { notation: "compact" })}
            </text>
          </g>
        ))}
        {bars.map(({ start, counts }, slot) => (
          <g>
            <title>{`From ${zone.format(start, "moment")}. ${describe(counts)}`}</title>
            {counts.map((count, index) => {
              const height = Math.max(2, (PLOT.height * count) / top);
              const y = yOf(sum(counts.slice(0, index))) - height;
              const width = `${(70 / bars.length).toFixed(2)}%`;
              return (
                count > 0 && (
                  <rect class={series[index]?.tone} x={xOf(slot)} y={y} width={width} height={height} rx="2" />
                )
              );
            })}
            {slot % labelEvery === 0 && (
              <text x={xOf(slot)} y={yOf(0) + 16}>
                {zone.format(start, hours <= MOST_BARS ? "clock" : "day")}
              </text>
            )}
          </g>
        ))}
      </svg>
      <details>
        <summary>Show as a table</summary>
        <Table
          caption={title}
          rows={busy}
          empty={<p class="hint">Nothing was counted in this period.</p>}
          columns={[
            { label: "From", cell: ({ start }) => <Time at={toIso(start)} /> },
            ...series.map(({ label }, index) => ({
              label,
              kind: "number" as const,
              cell: ({ counts }: Bar) => formatCount(counts[index] ?? 0),
            })),
          ]}
        />
      </details>
    </div>
  );
}
