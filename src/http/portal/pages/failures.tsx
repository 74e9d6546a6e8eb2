import type { JSX } from "hono/jsx/jsx-runtime";
import { type PortalFailure, readPortalFailures } from "../../../domain/portal/activity.ts";
import type { PageContext } from "../../ui/page-context.ts";
import type { App } from "../../ui/page-routes.ts";
import { Badge, Card, Empty, LinkButton, Name, plural, Time } from "../../ui/parts.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { customer, route } from "../access.tsx";
import { Page } from "../frame.tsx";
import { href } from "../paths.ts";

const ON_FIRST_PAGE = 5;

const COLUMNS: Column<PortalFailure>[] = [
  {
    label: "Request",
    kind: "wide",
    cell: ({ method, path, requestId }) => (
      <>
        <Name name={`${method} ${path}`} />
        <small>
          <code>{requestId}</code>
        </small>
      </>
    ),
  },
  {
    label: "Answer",
    kind: "wide",
    cell: ({ status, code, detail }) => (
      <>
        <Badge tone={status >= 500 ? "bad" : "warn"}>{`${status} ${code}`}</Badge>
        <small>{detail}</small>
      </>
    ),
  },
  {
    label: "Key",
    kind: "text",
    cell: ({ keyName, ip }) => (
      <>
        <Name plain name={keyName} />
        <small>{ip}</small>
      </>
    ),
  },
  { label: "Time", cell: ({ at }) => <Time at={at} /> },
];

function Failures({ failures, days }: { failures: PortalFailure[]; days: number }) {
  const empty = (
    <Empty title="No failed requests">{`A call that fails with one of your keys is listed here for ${plural(days, "day")}.`}</Empty>
  );
  return <Table caption="Failed requests" columns={COLUMNS} rows={failures} empty={empty} />;
}

export async function failuresSection({ runtime, caller }: PageContext): Promise<JSX.Element | null> {
  const { mode, days } = runtime.settings.requestLog;
  if (mode === "off") return null;
  const failures = await readPortalFailures(runtime, caller);
  const more = failures.length > ON_FIRST_PAGE && (
    <LinkButton kind="small" about="failed requests" to={href("/failures")}>
      View more
    </LinkButton>
  );
  return (
    <Card title="Failed requests" aside={more}>
      <Failures failures={failures.slice(0, ON_FIRST_PAGE)} days={days} />
    </Card>
  );
}

export function mountFailures(app: App): void {
  route(app, "GET", "/failures", customer("Admin.ApiKeys.View"), async ({ runtime, caller }) => (
    <Page title="Failed requests" lead="The most recent, newest first. In a burst of failures, some are left out." wide>
      <a href={href()}>← Back to your account</a>
      <Failures failures={await readPortalFailures(runtime, caller)} days={runtime.settings.requestLog.days} />
    </Page>
  ));
}
