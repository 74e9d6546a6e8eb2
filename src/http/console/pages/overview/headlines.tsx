import { HOUR } from "../../../../base/time.ts";
import type { TrafficFigures, TrafficTotals } from "../../../../domain/requests/figures.ts";
import { formatCount, type Tone } from "../../../ui/parts.tsx";
import { Stat, Stats } from "../../../ui/stats.tsx";
import { formatDuration } from "../requests/columns.tsx";

const MOST_POINTS = 30;
/** A smaller change is likely to be noise, and gets no colour. */
const NOTABLE_PERCENT = 5;
const SPARK = { width: 100, height: 30, margin: 2 };

export function formatShare(part: number, whole: number): string {
  const percent = whole > 0 ? (100 * part) / whole : 0;
  return percent > 0 && percent < 0.1 ? "<0.1%" : `${percent.toFixed(percent >= 10 || percent === 0 ? 0 : 1)}%`;
}

/** Only the shape of a trend, so it is hidden from a screen reader. */
function Sparkline({ points, tone }: { points: number[]; tone: Tone }) {
  const { width, height, margin } = SPARK;
  const top = Math.max(1, ...points);
  const line = points.map((point, index) => {
    const [x, y] = [(width * index) / Math.max(1, points.length - 1), height - ((height - margin) * point) / top];
    return `${x.toFixed(1)},${y.toFixed(1)}`;
  });
  return (
    <svg class={`spark ${tone}`} viewBox={`0 0 ${width} ${height + 1}`} preserveAspectRatio="none" aria-hidden="true">
      <polygon points={`0,${height + 1} ${line.join(" ")} ${width},${height + 1}`} />
      <polyline points={line.join(" ")} />
    </svg>
  );
}

/** The mean of each stretch of whole hours. The present hour is left out, since it would always look like a fall. */
function trendOf({ from, byHour }: TrafficFigures, hours: number, field: keyof TrafficTotals): number[] {
  const values = new Map(byHour.map((row) => [(Date.parse(row.hour) - Date.parse(from)) / HOUR, row[field] ?? 0]));
  const hourly = Array.from({ length: hours - 1 }, (_, index) => values.get(index) ?? 0);
  const step = Math.ceil(hours / MOST_POINTS);
  const stretches = [...Map.groupBy(hourly, (_, index) => Math.floor(index / step)).values()];
  return stretches.map((stretch) => stretch.reduce((sum, value) => sum + value) / stretch.length);
}

function Change({ now, before, worseIfUp }: { now: number | null; before: number | null; worseIfUp: boolean }) {
  if (now === null || !before) return null;
  const percent = Math.round((100 * (now - before)) / before);
  if (percent === 0) return null;
  const [up, down] = worseIfUp ? ["bad", "good"] : ["good", "plain"];
  const tone = Math.abs(percent) < NOTABLE_PERCENT ? "plain" : percent > 0 ? up : down;
  return (
    <span class={`change ${tone}`} title="Against the period before">
      <span aria-hidden="true">{percent > 0 ? "↑" : "↓"}</span>
      <span class="unseen">{percent > 0 ? "up" : "down"}</span> {`${formatCount(Math.abs(percent))}%`}
      <span class="unseen"> on the period before</span>
    </span>
  );
}

export function Headlines({ traffic, hours }: { traffic: TrafficFigures; hours: number }) {
  const { totals, previous } = traffic;
  const { requests, allowed, refused, upstreamFaults, p50Ms, p95Ms } = totals;
  const tile = (label: string, field: keyof TrafficTotals, tone: Tone, value: string, note: string) => (
    <Stat
      label={label}
      value={
        <>
          {value} <Change now={totals[field]} before={previous[field]} worseIfUp={field !== "requests"} />
        </>
      }
      note={
        <>
          {note}
          <Sparkline points={trendOf(traffic, hours, field)} tone={tone} />
        </>
      }
    />
  );
  const ofAll = (count: number): string => `${formatShare(count, requests)} of requests`;
  return (
    <Stats>
      {tile("Requests", "requests", "info", formatCount(requests), `${formatCount(allowed)} allowed`)}
      {tile("Refused", "refused", "warn", formatCount(refused), ofAll(refused))}
      {tile("Upstream faults", "upstreamFaults", "bad", formatCount(upstreamFaults), ofAll(upstreamFaults))}
      {p50Ms === null || p95Ms === null
        ? tile("Latency, p95", "p95Ms", "plain", "None", "No upstream was called")
        : tile("Latency, p95", "p95Ms", "good", formatDuration(p95Ms), `Median ${formatDuration(p50Ms)}`)}
    </Stats>
  );
}
