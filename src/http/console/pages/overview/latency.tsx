import type { TrafficFigures } from "../../../../domain/requests/figures.ts";
import { Card, Empty, formatCount } from "../../../ui/parts.tsx";
import { formatDuration } from "../requests/columns.tsx";

const PLOT = { height: 112, axis: 20 };
/** So that one busy bucket is not drawn as a single slab. */
const FEWEST_BARS = 8;

function Histogram({ latency, p95Ms }: { latency: TrafficFigures["latency"]; p95Ms: number }) {
  const isUsed = ({ count }: { count: number }): boolean => count > 0;
  const start = Math.min(latency.findIndex(isUsed), latency.length - FEWEST_BARS);
  const bars = latency.slice(start, Math.max(latency.findLastIndex(isUsed) + 1, start + FEWEST_BARS));
  const most = Math.max(...bars.map(({ count }) => count));
  const xOf = (slot: number): string => `${((100 * slot) / bars.length).toFixed(2)}%`;
  const describe = ({ upToMs, count }: (typeof bars)[number]) =>
    `Up to ${formatDuration(upToMs)}: ${formatCount(count)}`;
  const labelEvery = Math.ceil(bars.length / 4);
  return (
    <svg
      role="img"
      aria-label={bars.filter(isUsed).map(describe).join(". ")}
      width="100%"
      height={PLOT.height + PLOT.axis}
    >
      <line x1="0" x2="100%" y1={PLOT.height} y2={PLOT.height} />
      {bars.map((bar, slot) => {
        const height = isUsed(bar) ? Math.max(2, (PLOT.height * bar.count) / most) : 0;
        const isTail = (bars[slot - 1]?.upToMs ?? 0) >= p95Ms;
        return (
          <g class={isTail ? "plain" : "good"}>
            <title>{describe(bar)}</title>
            <rect x={xOf(slot + 0.1)} y={PLOT.height - height} width={xOf(0.8)} height={height} rx="2" />
            {slot % labelEvery === 1 && slot < bars.length - 2 && (
              <text x={xOf(slot + 1)} y={PLOT.height + 16} text-anchor="middle">
                {formatDuration(bar.upToMs)}
              </text>
            )}
          </g>
        );
      })}
    </svg>
  );
}

export function Latency({ traffic: { totals, latency } }: { traffic: TrafficFigures }) {
  const { p50Ms, p95Ms, p99Ms } = totals;
  return (
    <Card title="Upstream latency">
      {p95Ms === null ? (
        <Empty title="No upstream was called">The gateway and the middleware time each call that they pass on.</Empty>
      ) : (
        <div class="chart latency">
          <dl>
            {Object.entries({ Median: p50Ms, p95: p95Ms, p99: p99Ms }).map(([label, ms]) => (
              <div>
                <dt>{label}</dt>
                <dd>{formatDuration(ms ?? 0)}</dd>
              </div>
            ))}
          </dl>
          <Histogram latency={latency} p95Ms={p95Ms} />
        </div>
      )}
    </Card>
  );
}
