import { isUpstreamFault, type Outcome } from "../../../../base/outcomes.ts";
import type { RequestRecord } from "../../../../domain/requests/entry.ts";
import { Badge, formatCount, Time, type Tone } from "../../../ui/parts.tsx";
import type { Column } from "../../../ui/table.tsx";
import { href } from "../../web/paths.ts";

export function toneOf(code: Outcome): Tone {
  if (code === "ok") return "good";
  return isUpstreamFault(code) || code === "unavailable" || code === "misconfigured" ? "bad" : "warn";
}

export function formatDuration(ms: number): string {
  return ms < 1000 ? `${formatCount(ms)} ms` : `${formatCount(Math.round(ms / 100) / 10)} s`;
}

export function Result({ entry: { status, code } }: { entry: RequestRecord }) {
  return <Badge tone={toneOf(code)}>{code === "ok" ? status : `${status} ${code}`}</Badge>;
}

/** For any table of the log's entries. Each leads to its request's page. */
export const REQUEST_COLUMNS: Column<RequestRecord>[] = [
  {
    label: "Request",
    kind: "wide",
    cell: ({ requestId, method, path }) => (
      <a class="clamped code" href={href(`/requests/${requestId}`)} title={path}>
        {`${method} ${path}`}
      </a>
    ),
  },
  { label: "Result", cell: (entry) => <Result entry={entry} /> },
  { label: "Time", cell: ({ at }) => <Time at={at} as="exact" /> },
];
