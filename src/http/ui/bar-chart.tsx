import type { Child } from "hono/jsx";
import { formatCount, type Tone } from "./parts.tsx";
import { Table } from "./table.tsx";

/** Pixels. Widths are percentages, so that the chart fills its card and its text keeps its size. */
const PLOT = { top: 20, height: 110, axis: 22 };
/** A label further along the axis than this would be cut off. */
const LAST_TICK = 0.85;

export interface Series<Field = string> {
  field: Field;
  label: string;
  tone: Tone;
}

interface Bar {
  start: number;
  /** One for each series. */
  counts: number[];
}

interface BarChartProps {
  title: string;
  series: Series[];
  bars: Bar[];
  /** Of the plot, in pixels. */
  height?: number;
  /** How a bar's start is written: under the chart, in its tooltip, and in the table. */
  axis: { heading: string; tick(start: number): string; name(start: number): string; cell(start: number): Child };
}

const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);

/** Adds rows up into `length` bars of `step` milliseconds. Rows outside them are left out. */
export function toBars<Field extends string, Row extends Record<Field, number>>(
  { start, step, length }: { start: number; step: number; length: number },
  rows: readonly Row[],
  timeOf: (row: Row) => string,
  series: Series<Field>[],
): Bar[] {
  const groups = Map.groupBy(rows, (row) => Math.floor((Date.parse(timeOf(row)) - start) / step));
  return Array.from({ length }, (_, index) => ({
    start: start + index * step,
    counts: series.map(({ field }) => sum((groups.get(index) ?? []).map((row) => row[field]))),
  }));
}

/** A round, even number at or above `count`, so that the line halfway up is a whole number too. */
function scaleTop(count: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(count, 1)));
  return ([2, 4, 6, 8].find((digit) => digit * power >= count) ?? 10) * power;
}

/** Stacked bars over time, with the same figures as a table beneath. */
export function BarChart({ title, series, bars, axis, height: plotHeight = PLOT.height }: BarChartProps) {
  const top = scaleTop(Math.max(...bars.map(({ counts }) => sum(counts))));
  const yOf = (count: number): number => PLOT.top + plotHeight * (1 - count / top);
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
            <title>{`${axis.name(start)}. ${describe(counts)}`}</title>
            {counts.map((count, index) => {
              const height = Math.max(2, (plotHeight * count) / top);
              const y = yOf(sum(counts.slice(0, index))) - height;
              const width = `${(70 / bars.length).toFixed(2)}%`;
              return (
                count > 0 && (
                  <rect class={series[index]?.tone} x={xOf(slot)} y={y} width={width} height={height} rx="2" />
                )
              );
            })}
            {slot % labelEvery === 0 && slot / bars.length < LAST_TICK && (
              <text x={xOf(slot)} y={yOf(0) + 16}>
                {axis.tick(start)}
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
            { label: axis.heading, cell: ({ start }) => axis.cell(start) },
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
