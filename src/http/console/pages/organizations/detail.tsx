import { DAY, dateOf } from "../../../../base/time.ts";
import { type OrganizationStanding, readStanding } from "../../../../domain/billing/organization-standing.ts";
import { getOrganization, type OrganizationRecord } from "../../../../domain/identity/organizations.ts";
import { readKeyActivity } from "../../../../domain/keys/activity.ts";
import { countUnrevokedKeys, listKeys } from "../../../../domain/keys/list.ts";
import { administrator } from "../../../../guard/access.ts";
import { isSpent } from "../../../ui/key-status.tsx";
import { describeQuota, describeRate } from "../../../ui/limits.ts";
import { isOperator, type PageContext } from "../../../ui/page-context.ts";
import { Card, Empty, Facts, formatCount, LinkButton, Time } from "../../../ui/parts.tsx";
import { Stat, Stats } from "../../../ui/stats.tsx";
import { Table } from "../../../ui/table.tsx";
import type { App } from "../../access.tsx";
import { route } from "../../routes.ts";
import { historyCard } from "../../ui/history.tsx";
import { Page } from "../../ui/page.tsx";
import { QuotaCard } from "../../ui/quota-card.tsx";
import { failuresCard } from "../../ui/recent-failures.tsx";
import { usageChartOf } from "../../ui/usage-chart.tsx";
import { href } from "../../web/paths.ts";
import { keyColumns } from "../keys/columns.tsx";
import { OrganizationBadge } from "./status.tsx";

const CHART_DAYS = 30;
const MOST_KEYS = 10;

interface Customer {
  record: OrganizationRecord;
  standing: OrganizationStanding;
}

function Trouble({ record, standing }: Customer) {
  if (!record.enabled) return <p class="banner warn">This organization is disabled, so all of its keys are refused.</p>;
  if (!isSpent(standing)) return null;
  return <p class="banner bad">Its calls are being refused: it has no quota left and no credits.</p>;
}

function Terms({ record, standing, keys }: Customer & { keys: number | false }) {
  const { planName, rateLimit, quota, credits, maxKeys } = standing;
  const allowance = quota ? describeQuota(quota) : "Unlimited units";
  return (
    <Stats>
      <Stat label="Plan" value={planName ?? "None"} note={record.quota ? `Its own quota: ${allowance}` : allowance} />
      <Stat
        label="Rate limit"
        value={rateLimit ? describeRate(rateLimit) : "None"}
        note={rateLimit && (record.rateLimit ? "Its own, for all its keys" : "For all its keys")}
      />
      <Stat
        label="Credits"
        value={credits}
        note="Used when the quota runs out"
        tone={credits < 0 ? "bad" : undefined}
      />
      {keys !== false && (
        <Stat
          label="Keys"
          value={maxKeys ? `${formatCount(keys)} of ${formatCount(maxKeys)}` : keys}
          note="Not counting revoked ones"
        />
      )}
    </Stats>
  );
}

async function usageCard(pageContext: PageContext) {
  const now = Date.now();
  const selection = { organizationId: pageContext.id, from: dateOf(now - (CHART_DAYS - 1) * DAY), to: dateOf(now) };
  const byKey = <a href={href("/usage", { ...selection, groupBy: "key" })}>By key, or other dates</a>;
  return (
    <Card title={`Usage in the last ${CHART_DAYS} days`} aside={byKey}>
      {await usageChartOf(pageContext, selection)}
    </Card>
  );
}

async function keysCard({ runtime, caller, id: organizationId }: PageContext) {
  const { items, total } = await listKeys(runtime, caller, { organizationId, sort: "-createdAt", limit: MOST_KEYS });
  const { name, status, quota, role, expires, lastUsed } = keyColumns(await readKeyActivity(runtime, caller, items));
  const create = (
    <LinkButton kind="small" needs="Admin.ApiKeys.Create" to={href("/keys/new", { organizationId })}>
      Create key
    </LinkButton>
  );
  return (
    <Card title="Keys" aside={create}>
      <Table
        caption="This organization's keys"
        rows={items}
        columns={[name, status, quota, role, expires, lastUsed]}
        empty={
          <Empty title="No keys yet">Create one here, or send the customer a portal link to make their own.</Empty>
        }
      />
      {total > items.length && (
        <p class="pager">
          <a href={href("/keys", { organizationId })}>{`All ${formatCount(total)} keys`}</a>
        </p>
      )}
    </Card>
  );
}

function Details({ record: { id, externalId, createdAt, enabled, meta }, standing }: Customer) {
  return (
    <Card title="Details">
      <Facts
        facts={{
          Status: <OrganizationBadge enabled={enabled} standing={standing} />,
          Id: <code>{id}</code>,
          "External id": externalId && <code>{externalId}</code>,
          Created: <Time at={createdAt} />,
          ...(meta && { Metadata: <pre>{JSON.stringify(meta, null, 2)}</pre> }),
        }}
      />
    </Card>
  );
}

async function organizationPage(pageContext: PageContext) {
  const { runtime, caller, id, may } = pageContext;
  const [record, standing] = await Promise.all([
    getOrganization(runtime, caller, id),
    readStanding(runtime, caller, id),
  ]);
  const seesKeys = may("Admin.ApiKeys.View");
  const isMetered = Boolean(standing.planId || standing.quota || standing.rateLimit);
  const [keyCount, usage, keys, failures, history] = await Promise.all([
    seesKeys && countUnrevokedKeys(runtime, caller, id),
    seesKeys && isMetered && usageCard(pageContext),
    seesKeys && keysCard(pageContext),
    failuresCard(pageContext, { organizationId: id }),
    historyCard(pageContext, "organization"),
  ]);
  const actions = (
    <>
      <LinkButton kind="danger" needs="Admin.Organizations.Edit" to={href(`/organizations/${id}/delete`)}>
        Delete
      </LinkButton>
      {record.enabled && (
        <LinkButton needs="Admin.ApiKeys.View" to={href(`/organizations/${id}/portal`)}>
          Portal link
        </LinkButton>
      )}
      {isOperator(pageContext) && (
        <LinkButton needs="Admin.Organizations.Edit" to={href(`/organizations/${id}/credits`)}>
          Add credits
        </LinkButton>
      )}
      <LinkButton kind="primary" needs="Admin.Organizations.Edit" to={href(`/organizations/${id}/edit`)}>
        Edit
      </LinkButton>
    </>
  );
  return (
    <Page
      title={record.name}
      lead={!isMetered && "It has no plan, so its keys share no limit and its usage is not counted."}
      actions={actions}
    >
      <Trouble record={record} standing={standing} />
      <Terms record={record} standing={standing} keys={keyCount} />
      {standing.quota && standing.quota.limit > 0 && (
        <QuotaCard title="Quota" quota={standing.quota} credits={standing.credits} />
      )}
      {usage}
      {keys}
      {failures}
      <Details record={record} standing={standing} />
      {history}
    </Page>
  );
}

export function mountOrganizationDetail(app: App): void {
  route(app, "GET", "/organizations/:id", administrator("Admin.Organizations.View"), organizationPage);
}
