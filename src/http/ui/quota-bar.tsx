import type { QuotaPeriod } from "../../base/access.ts";
import { formatCount, Time, type Tone } from "./parts.tsx";

const LOW_PERCENT = 80;

const PERIOD_WORDS: Record<QuotaPeriod, string> = { day: "today", month: "this month", total: "in all" };

interface QuotaBarProps {
  quota: { limit: number; used: number; period: QuotaPeriod; resetsAt?: string | null };
  /** The balance that is spent once the quota is. While there is some, a full bar is a warning and not a fault. */
  credits?: number | null;
  /** For a table's cell. */
  compact?: boolean;
}

function toneOf(percent: number, credits: number): Tone {
  if (percent < LOW_PERCENT) return "info";
  return percent < 100 || credits > 0 ? "warn" : "bad";
}

/** The figures are text, so the bar itself is hidden from a screen reader. It is SVG, since the CSP allows no inline style. */
export function QuotaBar({ quota: { limit, used, period, resetsAt }, credits, compact }: QuotaBarProps) {
  const balance = credits ?? 0;
  if (limit === 0) {
    return <span>{balance > 0 ? `Prepaid: ${formatCount(balance)} left` : "Prepaid: nothing left"}</span>;
  }
  // Rounded down, so that 100% always means spent.
  const percent = Math.min(100, Math.floor((used * 100) / limit));
  const figures = `of ${formatCount(limit)}`;
  const share = <span class="share">{percent === 100 && balance > 0 ? "On credits" : `${percent}%`}</span>;
  return (
    <div class={`quota ${toneOf(percent, balance)}${compact ? " compact" : ""}`}>
      <p>
        {compact ? (
          <span title={`Units used ${PERIOD_WORDS[period]}`}>{`${formatCount(used)} ${figures}`}</span>
        ) : (
          <span>
            <strong>{formatCount(used)}</strong> {`${figures} units used ${PERIOD_WORDS[period]}`}
          </span>
        )}{" "}
        {share}
      </p>
      <svg aria-hidden="true">
        <rect width={`${used > 0 ? Math.max(1, percent) : 0}%`} height="100%" />
      </svg>
      {!compact && (
        <p class="hint">
          <span>{`${formatCount(Math.max(0, limit - used))} left`}</span>{" "}
          {resetsAt && (
            <span>
              Resets <Time at={resetsAt} />
            </span>
          )}
        </p>
      )}
    </div>
  );
}
