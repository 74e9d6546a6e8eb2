import { readFirstSteps, readOverview, seesOverview } from "../../../../domain/requests/overview.ts";
import { Chart, hoursAsked, PeriodPicker } from "../../../ui/chart.tsx";
import { isOperator, type PageContext } from "../../../ui/page-context.ts";
import { Card, Empty, LinkButton } from "../../../ui/parts.tsx";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { sectionsFor } from "../../web/sections.ts";
import { Attention } from "./attention.tsx";
import { Guide } from "./guide.tsx";
import { Headlines } from "./headlines.tsx";
import { Latency } from "./latency.tsx";
import { Causes, TopCustomers } from "./rankings.tsx";

const SERIES = [
  { field: "allowed", label: "Allowed", tone: "info" },
  { field: "refused", label: "Refused", tone: "warn" },
  { field: "upstreamFaults", label: "Upstream faults", tone: "bad" },
] as const;

function NothingToView({ hasOtherPages }: { hasOtherPages: boolean }) {
  const create = (
    <LinkButton kind="primary" needs="Admin.ApiKeys.Create" to={href("/keys/new")}>
      Create key
    </LinkButton>
  );
  return (
    <Page title="Overview" actions={create}>
      <Card>
        <Empty title={hasOtherPages ? "This credential may not view the overview" : "This credential may view no page"}>
          Each page needs a scope such as <code>Admin.ApiKeys.View</code>. Sign in with a key that holds one.
        </Empty>
      </Card>
    </Page>
  );
}

export async function overviewPage(pageContext: PageContext) {
  const { runtime, caller, may } = pageContext;
  if (!seesOverview(caller.principal))
    return <NothingToView hasOtherPages={sectionsFor(caller.principal).length > 0} />;
  const hours = hoursAsked(pageContext);
  const overview = await readOverview(runtime, caller, hours);
  const { traffic, topCustomers } = overview;

  const mayBeNew = isOperator(pageContext) && may("Admin.ApiKeys.View") && (traffic?.totals.p50Ms ?? null) === null;
  const steps = mayBeNew ? await readFirstSteps(runtime) : undefined;
  const guide = steps && !steps.hasUsedKey && <Guide hasKey={steps.hasKey} />;
  if (guide && !traffic?.totals.allowed) {
    return (
      <Page title="Overview" lead="Your traffic will show here, after these first steps." narrow>
        {guide}
      </Page>
    );
  }
  if (!traffic) {
    return (
      <Page title="Overview" lead="Traffic needs the scope Admin.Security.View." narrow>
        <Attention overview={overview} />
      </Page>
    );
  }
  return (
    <Page title="Overview" actions={<PeriodPicker />}>
      {guide}
      <Headlines traffic={traffic} hours={hours} />
      <div class="overview">
        <div class="traffic">
          <Card title="Traffic">
            <Chart
              title="Requests"
              from={traffic.from}
              hours={hours}
              rows={traffic.byHour}
              series={[...SERIES]}
              height={170}
            />
          </Card>
        </div>
        <Attention overview={overview} />
        <Causes traffic={traffic} />
        <Latency traffic={traffic} />
        {topCustomers && <TopCustomers customers={topCustomers} />}
      </div>
    </Page>
  );
}
