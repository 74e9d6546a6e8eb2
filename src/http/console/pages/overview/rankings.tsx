import type { Child } from "hono/jsx";
import type { TrafficFigures } from "../../../../domain/requests/figures.ts";
import type { TopCustomer } from "../../../../domain/requests/top-customers.ts";
import { Card, Empty, formatCount, type Tone } from "../../../ui/parts.tsx";
import { href } from "../../web/paths.ts";
import { CAUSES } from "../requests/causes.ts";
import { toneOf } from "../requests/columns.tsx";
import { formatShare } from "./headlines.tsx";

const MOST_CAUSES = 5;

interface Rank {
  label: string;
  to: string;
  note?: Child;
  count: number;
  tone: Tone;
}

/** The bars are SVG, since the CSP allows no inline style. */
function Ranking({ ranks }: { ranks: Rank[] }) {
  const most = Math.max(1, ...ranks.map(({ count }) => count));
  return (
    <ol class="ranking">
      {ranks.map(({ label, to, note, count, tone }) => (
        <li class={tone}>
          <a href={to} title={label}>
            {label}
          </a>
          <small>{note}</small>
          <strong>{formatCount(count)}</strong>
          <svg aria-hidden="true">
            <rect width={`${Math.max(1, (100 * count) / most).toFixed(1)}%`} height="100%" rx="2" />
          </svg>
        </li>
      ))}
    </ol>
  );
}

export function Causes({ traffic: { causes, totals } }: { traffic: TrafficFigures }) {
  const failures = totals.requests - totals.allowed;
  const rankOf = (label: string, to: string, count: number, tone: Tone): Rank => ({
    ...{ label, to, count, tone },
    note: formatShare(count, failures),
  });
  const named = causes.slice(0, causes.length > MOST_CAUSES ? MOST_CAUSES - 1 : MOST_CAUSES);
  const ranks = named.map(({ code, count }) =>
    rankOf(CAUSES[code].label, href("/requests", { code }), count, toneOf(code)),
  );
  const rest = causes.slice(named.length);
  const others = rest.reduce((sum, { count }) => sum + count, 0);
  if (others > 0) ranks.push(rankOf(`${rest.length} other causes`, href("/requests"), others, "plain"));
  return (
    <Card title="Why calls failed" aside={<a href={href("/requests")}>Request log</a>}>
      {ranks.length > 0 ? (
        <Ranking ranks={ranks} />
      ) : (
        <Empty title="No call failed">Refusals and upstream faults are ranked here by cause.</Empty>
      )}
    </Card>
  );
}

export function TopCustomers({ customers }: { customers: TopCustomer[] }) {
  const ranks = customers.map(
    ({ organizationId, name, planName, requests }): Rank => ({
      label: name,
      to: href(`/organizations/${organizationId}`),
      note: planName,
      count: requests,
      tone: "info",
    }),
  );
  return (
    <Card title="Top customers by requests" aside={<a href={href("/organizations")}>See all</a>}>
      {ranks.length > 0 ? (
        <Ranking ranks={ranks} />
      ) : (
        <Empty title="No customer has called">Put keys in an organization, and its requests are added up here.</Empty>
      )}
    </Card>
  );
}
