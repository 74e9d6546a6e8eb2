import { type KeyActivity, readKeyActivity } from "../../../../domain/keys/activity.ts";
import type { KeyRecord } from "../../../../domain/keys/record.ts";
import { getKeyWithWarnings } from "../../../../domain/keys/trust.ts";
import { readUsage } from "../../../../domain/keys/usage.ts";
import { administrator } from "../../../../guard/access.ts";
import { Chart, hoursAsked, PeriodPicker } from "../../../ui/chart.tsx";
import { StatusBadge, Warnings } from "../../../ui/key-status.tsx";
import { describeRate } from "../../../ui/limits.ts";
import type { PageContext } from "../../../ui/page-context.ts";
import { Card, Chips, Facts, LinkButton, Time } from "../../../ui/parts.tsx";
import type { App } from "../../access.tsx";
import { route } from "../../routes.ts";
import { historyCard } from "../../ui/history.tsx";
import { Page } from "../../ui/page.tsx";
import { QuotaCard } from "../../ui/quota-card.tsx";
import { failuresCard } from "../../ui/recent-failures.tsx";
import { href } from "../../web/paths.ts";
import { OrganizationLink } from "./columns.tsx";

function describeTrust({ trusted }: KeyRecord, { organization }: Partial<KeyActivity>): string {
  if (trusted) return "Yes";
  if (organization === undefined) return "Only if its organization has a plan";
  return organization?.planId ? "Yes, by its organization's plan" : "No";
}

function KeyFacts({ record, activity }: { record: KeyRecord; activity: Partial<KeyActivity> }) {
  const { rateLimit, meta } = record;
  return (
    <Facts
      facts={{
        Status: <StatusBadge record={record} activity={activity} />,
        Id: <code>{record.id}</code>,
        Prefix: record.prefix ? <code>{record.prefix}</code> : null,
        Role: record.role,
        Organization: <OrganizationLink id={record.organizationId} name={record.organizationName} />,
        Owner: record.ownerName,
        "Created by": record.createdByName ?? <code>{record.createdBy}</code>,
        Created: <Time at={record.createdAt} />,
        Expires: <Time at={record.expiresAt} />,
        "Last used": <Time at={record.lastUsedAt} />,
        ...(record.revokedAt && { Revoked: <Time at={record.revokedAt} /> }),
        "Own rate limit": rateLimit && describeRate(rateLimit),
        Trusted: describeTrust(record, activity),
        "Allowed addresses": <Chips names={record.allowedIps} none="Anywhere" />,
        Scopes: <Chips names={record.scopes} />,
        ...(meta && { Metadata: <pre>{JSON.stringify(meta, null, 2)}</pre> }),
      }}
    />
  );
}

async function keyPage(pageContext: PageContext) {
  const { runtime, caller, id } = pageContext;
  const hours = hoursAsked(pageContext);
  // First, since it saves the calls that this isolate has counted, and with them the last use.
  const usage = await readUsage(runtime, caller, id, hours);
  const [record, failures, history] = await Promise.all([
    getKeyWithWarnings(runtime, caller, id),
    failuresCard(pageContext, { keyId: id }),
    historyCard(pageContext, "key"),
  ]);
  const activity: Partial<KeyActivity> = (await readKeyActivity(runtime, caller, [record])).get(id) ?? {};
  const { organization } = activity;
  const actions = record.status !== "revoked" && (
    <>
      <LinkButton kind="danger" needs="Admin.ApiKeys.Revoke" to={href(`/keys/${id}/revoke`)}>
        Revoke
      </LinkButton>
      <LinkButton needs="Admin.ApiKeys.Edit" to={href(`/keys/${id}/rotate`)}>
        Rotate
      </LinkButton>
      <LinkButton kind="primary" needs="Admin.ApiKeys.Edit" to={href(`/keys/${id}/edit`)}>
        Edit
      </LinkButton>
    </>
  );
  return (
    <Page title={record.name} lead={record.description} actions={actions}>
      <Warnings record={record} />
      <Card>
        <KeyFacts record={record} activity={activity} />
      </Card>
      {(usage.quota || organization?.quota) && (
        <div class="columns">
          {usage.quota && <QuotaCard title="Own quota" quota={usage.quota} />}
          {organization?.quota && (
            <QuotaCard title="Its organization's quota" quota={organization.quota} credits={organization.credits} />
          )}
        </div>
      )}
      <Card title="Usage" aside={<PeriodPicker />}>
        <Chart
          title="Calls with this key"
          from={usage.from}
          hours={hours}
          rows={usage.hours}
          series={[
            { field: "allowed", label: "Allowed", tone: "info" },
            { field: "refused", label: "Refused", tone: "bad" },
          ]}
        />
      </Card>
      {failures}
      {history}
    </Page>
  );
}

export function mountKeyDetail(app: App): void {
  route(app, "GET", "/keys/:id", administrator("Admin.ApiKeys.View"), keyPage);
}
