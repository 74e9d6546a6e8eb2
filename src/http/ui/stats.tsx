import type { Child, PropsWithChildren } from "hono/jsx";
import { formatCount, type Tone } from "./parts.tsx";

/** A row of `Stat` tiles. */
export function Stats({ children }: PropsWithChildren) {
  return <dl class="stats">{children}</dl>;
}

interface StatProps {
  label: string;
  value: Child;
  note?: Child;
  tone?: Tone;
  /** The page that explains the figure. */
  to?: string;
}

export function Stat({ label, value, note, tone, to }: StatProps) {
  return (
    <div class={`card ${tone ?? ""}`}>
      <dt>{to ? <a href={to}>{label}</a> : label}</dt>
      <dd>
        <strong>{typeof value === "number" ? formatCount(value) : value}</strong>
        {note && <small>{note}</small>}
      </dd>
    </div>
  );
}
