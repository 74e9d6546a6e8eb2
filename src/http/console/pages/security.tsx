import { readSummary, type SummaryRecord } from "../../../domain/audit/summary.ts";
import { listBans } from "../../../domain/limits/bans.ts";
import { administrator, LIVE_FEED } from "../../../guard/access.ts";
import { joinFeed } from "../../feed/join.ts";
import { Chart, hoursAsked, PeriodPicker } from "../../ui/chart.tsx";
import type { PageContext } from "../../ui/page-context.ts";
import { Card, Empty, formatCount } from "../../ui/parts.tsx";
import { type Column, pageAsked, Table } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { route } from "../routes.ts";
import { Page } from "../ui/page.tsx";
import { href } from "../web/paths.ts";
import { CurrentBans } from "./bans.tsx";

const FEED_PATH = "/security/events";

const KINDS = [
  { field: "failures", label: "Failures", title: "Failed authentications", tone: "bad" },
  { field: "throttled", label: "Throttled", title: "Requests over a limit or a quota", tone: "warn" },
  { field: "blocked", label: "Blocked", title: "Requests from blocked or banned addresses", tone: "plain" },
  { field: "bans", label: "Bans", title: "Bans imposed", tone: "info" },
] as const;

const COUNTS: Column<SummaryRecord["totals"]>[] = KINDS.map(({ field, label }) => ({
  label,
  kind: "number",
  cell: (counts) => formatCount(counts[field]),
}));

function Offenders({ summary: { byAddress, bySource } }: { summary: SummaryRecord }) {
  return (
    <div class="columns" id="offenders" data-live>
      <Card title="Top addresses">
        <Table<(typeof byAddress)[number]>
          caption="Top addresses"
          rows={byAddress}
          columns={[{ label: "Address", kind: "text", cell: ({ ip }) => <code>{ip}</code> }, ...COUNTS]}
          empty={<Empty title="Nothing was refused">Choose a longer period to look further back.</Empty>}
        />
      </Card>
      <Card title="By source service">
        <Table<(typeof bySource)[number]>
          caption="Counts by source service"
          rows={bySource}
          columns={[{ label: "Source", kind: "text", cell: ({ source }) => source }, ...COUNTS]}
          empty={
            <Empty title="No source has reported">
              Your other services can report failed logins to <code>/keyward/failures</code>.
            </Empty>
          }
        />
      </Card>
    </div>
  );
}

function LiveEvents() {
  const status = (
    <span id="feed-status" class="badge plain" role="status">
      Not connected
    </span>
  );
  return (
    <Card title="Live events" aside={status}>
      <ol class="feed" aria-label="Live events, newest first" data-feed={href(FEED_PATH)} />
      <Empty title="Waiting for events">Refusals and changes appear here as they happen.</Empty>
    </Card>
  );
}

async function securityPage(pageContext: PageContext) {
  const { runtime } = pageContext;
  const hours = hoursAsked(pageContext);
  const [summary, bans] = await Promise.all([readSummary(runtime, hours), listBans(runtime, pageAsked(pageContext))]);
  return (
    <Page title="Security" lead="What was refused, and from where." actions={<PeriodPicker />}>
      <div class="columns four" id="charts" data-live>
        {KINDS.map((kind) => (
          <Card>
            <Chart title={kind.title} from={summary.from} hours={hours} rows={summary.byHour} series={[kind]} />
          </Card>
        ))}
      </div>
      <CurrentBans bans={bans} />
      <Offenders summary={summary} />
      <LiveEvents />
    </Page>
  );
}

export function mountSecurity(app: App): void {
  route(app, "GET", "/security", administrator("Admin.Security.View"), securityPage);
  route(app, "GET", FEED_PATH, LIVE_FEED, ({ context }) => joinFeed(context));
}
