import { listAudit } from "../../../../domain/audit/log.ts";
import { getKey } from "../../../../domain/keys/list.ts";
import type { KeyRecord } from "../../../../domain/keys/record.ts";
import { readUsage, type UsageRecord } from "../../../../domain/keys/usage.ts";
import { administrator } from "../../../../guard/access.ts";
import { Chart, hoursAsked, PeriodPicker } from "../../../ui/chart.tsx";
import type { PageContext } from "../../../ui/page-context.ts";
import { Card, Chips, Empty, Facts, formatCount, LinkButton, plural, Time } from "../../../ui/parts.tsx";
import { PagedTable, pageAsked } from "../../../ui/table.tsx";
import type { App } from "../../access.tsx";
import { route } from "../../routes.ts";
import { AUDIT_COLUMNS } from "../../ui/audit-columns.tsx";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { StatusBadge } from "./status.tsx";

const HISTORY_COLUMNS = AUDIT_COLUMNS.filter(({ label }) => label !== "Target");

function QuotaLeft({ remaining, limit, resetsAt }: NonNullable<UsageRecord["quota"]>) {
  return (
    <>
      {`${formatCount(remaining)} of ${formatCount(limit)} left`}
      <small>
        Resets: <Time at={resetsAt} />
      </small>
    </>
  );
}

function KeyFacts({ record, quota }: { record: KeyRecord; quota: UsageRecord["quota"] }) {
  const { rateLimit, meta } = record;
  return (
    <Facts
      facts={{
        Status: <StatusBadge status={record.status} />,
        Prefix: record.prefix ? <code>{record.prefix}</code> : null,
        Role: record.role,
        Organization: record.organizationName,
        Owner: record.ownerName,
        "Created by": record.createdByName ?? <code>{record.createdBy}</code>,
        Created: <Time at={record.createdAt} />,
        Expires: <Time at={record.expiresAt} />,
        "Last used": <Time at={record.lastUsedAt} />,
        ...(record.revokedAt && { Revoked: <Time at={record.revokedAt} /> }),
        "Rate limit": rateLimit && `${formatCount(rateLimit.limit)} in ${plural(rateLimit.windowSeconds, "second")}`,
        Quota: quota && <QuotaLeft {...quota} />,
        "Allowed addresses": <Chips names={record.allowedIps} none="Anywhere" />,
        Scopes: <Chips names={record.scopes} />,
        ...(meta && { Metadata: <pre>{JSON.stringify(meta, null, 2)}</pre> }),
      }}
    />
  );
}

async function keyPage(pageContext: PageContext) {
  const { runtime, caller, id, may } = pageContext;
  const hours = hoursAsked(pageContext);
  // First, since it saves the calls that this isolate has counted, and with them the last use.
  const usage = await readUsage(runtime, caller, id, hours);
  const [record, history] = await Promise.all([
    getKey(runtime, caller, id),
    may("Admin.Security.View") && listAudit(runtime, pageContext.caller, { ...pageAsked(pageContext), target: id }),
  ]);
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
      <Card>
        <KeyFacts record={record} quota={usage.quota} />
      </Card>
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
      {history && (
        <Card title="History">
          <PagedTable
            caption="Changes to this key"
            page={history}
            columns={HISTORY_COLUMNS}
            empty={<Empty title="No changes on record">Edits, rotations and a revocation will be listed here.</Empty>}
          />
        </Card>
      )}
    </Page>
  );
}

export function mountKeyDetail(app: App): void {
  route(app, "GET", "/keys/:id", administrator("Admin.ApiKeys.View"), keyPage);
}
