import { parseInput } from "../../../base/errors.ts";
import { DAY, dateOf } from "../../../base/time.ts";
import { listUsage, type UsageLine, usageQuery } from "../../../domain/billing/usage.ts";
import { exportUsage } from "../../../domain/billing/usage-csv.ts";
import { readKeyNames } from "../../../domain/keys/list.ts";
import { administrator } from "../../../guard/access.ts";
import type { Page as ListPage } from "../../../storage/db/paging.ts";
import { type Choice, Input, Select } from "../../ui/fields.tsx";
import type { Form } from "../../ui/form.ts";
import { QueryForm } from "../../ui/forms.tsx";
import { type PageContext, usePageContext } from "../../ui/page-context.ts";
import { Card, Empty, formatCount, LinkButton, Muted, Name } from "../../ui/parts.tsx";
import { type Column, linkToSelf, PagedTable } from "../../ui/table.tsx";
import { Zone } from "../../ui/zone.ts";
import type { App } from "../access.tsx";
import { route } from "../routes.ts";
import { ANY } from "../ui/menus.ts";
import { organizationPicker, pickedOrganization } from "../ui/organization-picker.tsx";
import { Page } from "../ui/page.tsx";
import { usageChartOf } from "../ui/usage-chart.tsx";
import { href } from "../web/paths.ts";
import { OrganizationLink } from "./keys/columns.tsx";

const GROUPINGS: Choice[] = [
  ["", "Organization"],
  ["day", "Day"],
  ["key", "Key"],
];

const monthStart = (date: string): string => `${date.slice(0, 7)}-01`;

/** The query with its dates filled in, so that the form, the chart and the file all cover the same days. */
function withDates(query: Form): Form {
  const to = query.optional("to") ?? dateOf(Date.now());
  return query.with({ from: query.optional("from") ?? monthStart(to), to });
}

async function selectionOf(pageContext: PageContext, form: Form) {
  const organizationId = await pickedOrganization(pageContext, form);
  const asked = parseInput(usageQuery, { ...form.pick("from", "to", "groupBy", "limit", "cursor"), organizationId });
  return { ...asked, from: form.text("from").trim(), to: form.text("to").trim() };
}

function RangePicker({ form }: { form: Form }) {
  const today = dateOf(Date.now());
  const endOfLastMonth = dateOf(Date.parse(monthStart(today)) - DAY);
  const ranges = {
    "This month": { from: monthStart(today), to: today },
    "Last month": { from: monthStart(endOfLastMonth), to: endOfLastMonth },
  };
  return (
    <nav class="segments" aria-label="Period">
      {Object.entries(ranges).map(([label, range]) => (
        <a
          href={linkToSelf(usePageContext(), range)}
          aria-current={range.from === form.text("from") && range.to === form.text("to") ? "true" : undefined}
        >
          {label}
        </a>
      ))}
    </nav>
  );
}

async function splitColumns({ runtime, caller }: PageContext, lines: UsageLine[]): Promise<Column<UsageLine>[]> {
  const utc = new Zone();
  if (lines[0]?.date) return [{ label: "Day (UTC)", cell: ({ date }) => date && utc.format(date, "date") }];
  if (!lines[0]?.keyId) return [];
  const names = await readKeyNames(
    runtime,
    caller,
    lines.flatMap(({ keyId }) => keyId ?? []),
  );
  const cell = ({ keyId = "" }: UsageLine) => {
    const name = names.get(keyId);
    return name ? <Name plain name={name} to={href(`/keys/${keyId}`)} /> : <code>{keyId}</code>;
  };
  return [{ label: "Key", kind: "wide", cell }];
}

function columnsWith(split: Column<UsageLine>[]): Column<UsageLine>[] {
  return [
    {
      label: "Organization",
      kind: "wide",
      cell: (line) => <OrganizationLink id={line.organizationId} name={line.organizationName ?? line.organizationId} />,
    },
    {
      label: "External id",
      kind: "text",
      cell: ({ externalId }) => (externalId ? <code class="clamped">{externalId}</code> : <Muted>None</Muted>),
    },
    ...split,
    { label: "Requests", kind: "number", cell: ({ requests }) => formatCount(requests) },
    { label: "Units", kind: "number", cell: ({ units }) => formatCount(units) },
  ];
}

/** Pages follow the organizations' ids, so only a list that fits on one can be put in the order of their names. */
function byName(page: ListPage<UsageLine>): ListPage<UsageLine> {
  if (page.items.length < page.total) return page;
  const items = page.items.toSorted((a, b) => (a.organizationName ?? "").localeCompare(b.organizationName ?? ""));
  return { ...page, items };
}

async function readReport(pageContext: PageContext, form: Form) {
  const { runtime, caller } = pageContext;
  const selection = await selectionOf(pageContext, form);
  const { from, to, groupBy, organizationId } = selection;
  const only = organizationId ?? caller.principal.organizationId;
  const page = byName(await listUsage(runtime, caller, selection));
  const [split, chart] = await Promise.all([
    splitColumns(pageContext, page.items),
    only && usageChartOf(pageContext, { organizationId: only, from, to }),
  ]);
  const utc = new Zone();
  const title = [page.items[0]?.organizationName, `${utc.format(from, "date")} to ${utc.format(to, "date")}`]
    .filter(Boolean)
    .join(", ");
  return { page, split, chart, title, file: href("/usage/export", { from, to, groupBy, organizationId }) };
}

async function usagePage(pageContext: PageContext) {
  const asked = withDates(pageContext.query);
  const [{ form, result: report }, picker] = await Promise.all([
    asked.lookUp(() => readReport(pageContext, asked)),
    organizationPicker(pageContext, asked, ANY),
  ]);
  const actions = (
    <>
      <RangePicker form={form} />
      {report && <LinkButton to={report.file}>Export CSV</LinkButton>}
    </>
  );
  return (
    <Page
      title="Usage"
      lead="What each organization was charged, by UTC day. For all of them at once, it is up to a minute behind."
      actions={actions}
    >
      {report?.chart && <Card title={report.title}>{report.chart}</Card>}
      <Card>
        <QueryForm form={form} submit="Apply">
          <Input name="from" type="date" label="From" />
          <Input name="to" type="date" label="To" />
          {picker}
          <Select name="groupBy" label="Group by" choices={GROUPINGS} />
        </QueryForm>
        {report && (
          <PagedTable
            caption="Usage"
            page={report.page}
            columns={columnsWith(report.split)}
            empty={
              <Empty title="No usage on these days">Calls are counted here for organizations that have a plan.</Empty>
            }
          />
        )}
      </Card>
    </Page>
  );
}

export function mountUsage(app: App): void {
  const view = administrator("Admin.ApiKeys.View");
  route(app, "GET", "/usage", view, usagePage);
  route(app, "GET", "/usage/export", view, async (pageContext) =>
    exportUsage(pageContext.runtime, pageContext.caller, await selectionOf(pageContext, withDates(pageContext.query))),
  );
}
