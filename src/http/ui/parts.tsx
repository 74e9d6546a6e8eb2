import type { Child, PropsWithChildren } from "hono/jsx";
import type { BuiltInScope } from "../../base/access.ts";
import { DAY, HOUR, MINUTE } from "../../base/time.ts";
import { usePageContext } from "./page-context.ts";
import type { TimeStyle } from "./zone.ts";

export type Tone = "good" | "bad" | "warn" | "info" | "plain";

export function formatCount(count: number): string {
  return count.toLocaleString("en-US");
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function Muted({ children }: PropsWithChildren) {
  return <span class="muted">{children}</span>;
}

/** A name in a table. A long one is cut after two lines, and is whole in its tooltip. */
export function Name({ name, to, plain }: { name: string; to?: string; plain?: boolean }) {
  const Tag = to ? "a" : "span";
  return (
    <Tag class={plain ? "clamped" : "name"} href={to} title={name}>
      {name}
    </Tag>
  );
}

interface TimeProps {
  at: string | null;
  as?: TimeStyle;
  none?: string;
  /** Shown in place of the time, which stays in the tooltip. */
  words?: string;
}

export function Time({ at, as = "moment", none = "Never", words }: TimeProps) {
  const { zone } = usePageContext();
  if (at === null) return <Muted>{none}</Muted>;
  return (
    <time datetime={at} title={`${zone.format(at, "exact")} (${zone.name})`}>
      {words ?? zone.format(at, as)}
    </time>
  );
}

const AGES = [
  [DAY, "day"],
  [HOUR, "hour"],
  [MINUTE, "minute"],
] as const;

/** Such as "3 hours ago". After 30 days it is the date. */
export function TimeAgo({ at }: { at: string | null }) {
  const age = at === null ? Infinity : Date.now() - Date.parse(at);
  const [span, unit] = AGES.find(([least]) => age >= least) ?? [];
  const words = span && unit ? `${plural(Math.floor(age / span), unit)} ago` : "Just now";
  return <Time at={at} as="date" words={age < 30 * DAY ? words : undefined} />;
}

export function Badge({ tone, children }: PropsWithChildren<{ tone: Tone }>) {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Chips({ names, none = "None" }: { names: readonly string[]; none?: string }) {
  if (names.length === 0) return <Muted>{none}</Muted>;
  return (
    <ul class="chips">
      {names.map((name) => (
        <li>{name}</li>
      ))}
    </ul>
  );
}

interface LinkButtonProps {
  to: string;
  /** The link is left out for a caller without this scope. */
  needs?: BuiltInScope;
  kind?: "primary" | "danger" | "small" | "small danger";
  /** Tells a screen reader which row the link is for. */
  about?: string;
}

export function LinkButton({ to, needs, kind, about, children }: PropsWithChildren<LinkButtonProps>) {
  if (needs && !usePageContext().may(needs)) return null;
  return (
    <a class={`button ${kind ?? ""}`} href={to}>
      {children}
      {about && <span class="unseen"> {about}</span>}
    </a>
  );
}

export function Card({ title, aside, children }: PropsWithChildren<{ title?: string; aside?: Child }>) {
  return (
    <section class="card">
      {title && (
        <div class="card-head">
          <h2>{title}</h2>
          {aside}
        </div>
      )}
      {children}
    </section>
  );
}

export function Empty({ title, children }: PropsWithChildren<{ title: string }>) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

export function Facts({ facts }: { facts: Record<string, Child> }) {
  return (
    <dl class="facts">
      {Object.entries(facts).map(([term, value]) => (
        <div>
          <dt>{term}</dt>
          <dd>{value ?? <Muted>None</Muted>}</dd>
        </div>
      ))}
    </dl>
  );
}
