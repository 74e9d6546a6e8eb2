import { parseInput } from "../../../../base/errors.ts";
import { type OrganizationStanding, readReportedStandings } from "../../../../domain/billing/organization-standing.ts";
import {
  listOrganizations,
  type OrganizationRecord,
  organizationQuery,
} from "../../../../domain/identity/organizations.ts";
import { administrator } from "../../../../guard/access.ts";
import { jsonReply } from "../../../pipeline/replies.ts";
import { Input, Select } from "../../../ui/fields.tsx";
import { QueryForm } from "../../../ui/forms.tsx";
import { isOperator, type PageContext } from "../../../ui/page-context.ts";
import { Card, Empty, formatCount, LinkButton, Muted, Name, Time } from "../../../ui/parts.tsx";
import { QuotaBar } from "../../../ui/quota-bar.tsx";
import { type Column, PagedTable } from "../../../ui/table.tsx";
import type { App } from "../../access.tsx";
import { route } from "../../routes.ts";
import { ANY, planMenu } from "../../ui/menus.ts";
import { SUGGESTIONS_PATH, suggestOrganizations } from "../../ui/organization-picker.tsx";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { OrganizationBadge } from "./status.tsx";

const FILTERS = ["search", "planId"];

type Row = OrganizationRecord & { standing?: OrganizationStanding };

const COLUMNS: Column<Row>[] = [
  {
    label: "Name",
    kind: "wide",
    cell: ({ id, name, externalId }) => (
      <>
        <Name name={name} to={href(`/organizations/${id}`)} />
        <small>
          <code class="clamped">{externalId ?? id}</code>
        </small>
      </>
    ),
  },
  {
    label: "Status",
    cell: ({ enabled, standing }) => standing && <OrganizationBadge enabled={enabled} standing={standing} />,
  },
  {
    label: "Plan",
    kind: "text",
    cell: ({ standing, rateLimit, quota }) => (
      <>
        {standing?.planName ? <Name plain name={standing.planName} /> : <Muted>None</Muted>}
        {(rateLimit || quota) && <small>Own limits</small>}
      </>
    ),
  },
  {
    label: "Quota used",
    cell: ({ standing }) =>
      standing?.quota ? (
        <QuotaBar quota={standing.quota} credits={standing.credits} compact />
      ) : (
        <Muted>Unlimited</Muted>
      ),
  },
  {
    label: "Credits",
    kind: "number",
    cell: ({ standing }) => (standing?.credits ? formatCount(standing.credits) : <Muted>0</Muted>),
  },
  { label: "Created", minor: true, cell: ({ createdAt }) => <Time at={createdAt} as="date" /> },
];

function NoOrganizations({ filtered }: { filtered: boolean }) {
  return filtered ? (
    <Empty title="No organization matches">
      Try other words, or <a href={href("/organizations")}>clear the filters</a>.
    </Empty>
  ) : (
    <Empty title="No organizations yet">Add one for each customer, put it on a plan, and create its keys.</Empty>
  );
}

async function organizationsPage(pageContext: PageContext) {
  const { runtime, caller, query } = pageContext;
  const asked = query.pick(...FILTERS, "limit", "cursor");
  const [{ form, result: page }, plans] = await Promise.all([
    query.lookUp(() => listOrganizations(runtime, caller, parseInput(organizationQuery, asked))),
    planMenu(pageContext),
  ]);
  const standings = await readReportedStandings(runtime, caller, page?.items.map(({ id }) => id) ?? []);
  const add = isOperator(pageContext) && (
    <LinkButton kind="primary" needs="Admin.Organizations.Edit" to={href("/organizations/new")}>
      Add organization
    </LinkButton>
  );
  return (
    <Page
      title="Organizations"
      lead="Your customers. The figures in this list are up to a minute behind."
      actions={add}
    >
      <Card>
        <QueryForm form={form} submit="Apply">
          <Input name="search" type="search" label="Search" placeholder="Name, id or external id" />
          {plans ? (
            <Select name="planId" label="Plan" choices={[ANY, ...plans]} />
          ) : (
            <Input name="planId" label="Plan id" />
          )}
        </QueryForm>
        {page && (
          <PagedTable<Row>
            caption="Organizations"
            page={{ ...page, items: page.items.map((record) => ({ ...record, standing: standings.get(record.id) })) }}
            columns={COLUMNS}
            empty={<NoOrganizations filtered={FILTERS.some((name) => name in asked)} />}
          />
        )}
      </Card>
    </Page>
  );
}

export function mountOrganizationList(app: App): void {
  const view = administrator("Admin.Organizations.View");
  route(app, "GET", "/organizations", view, organizationsPage);
  route(app, "GET", SUGGESTIONS_PATH, view, async (pageContext) => jsonReply(await suggestOrganizations(pageContext)));
}
