import type { JSX } from "hono/jsx/jsx-runtime";
import type { OrganizationStanding } from "../../../domain/billing/organization-standing.ts";
import { type KeyActivity, readKeyActivity } from "../../../domain/keys/activity.ts";
import type { KeyRecord } from "../../../domain/keys/record.ts";
import { listPortalKeys, mayRotate, previewNewKey } from "../../../domain/portal/keys.ts";
import { StatusBadge } from "../../ui/key-status.tsx";
import { describeRate } from "../../ui/limits.ts";
import { type PageContext, usePageContext } from "../../ui/page-context.ts";
import { Card, Empty, LinkButton, Name, Time, TimeAgo } from "../../ui/parts.tsx";
import { QuotaBar } from "../../ui/quota-bar.tsx";
import { type Column, PagedTable, pageAsked } from "../../ui/table.tsx";
import { href } from "../paths.ts";

function Controls({ record }: { record: KeyRecord }) {
  const { id, name } = record;
  return (
    <>
      {mayRotate(usePageContext().caller.principal, record) && (
        <LinkButton kind="small" about={name} to={href(`/keys/${id}/rotate`)}>
          Rotate
        </LinkButton>
      )}
      <LinkButton kind="small" about={name} to={href(`/keys/${id}/rename`)}>
        Rename
      </LinkButton>
      <LinkButton kind="small danger" about={name} to={href(`/keys/${id}/revoke`)}>
        Revoke
      </LinkButton>
    </>
  );
}

/** What the operator set on this key alone. Its description, owner and `meta` are the operator's notes, and are not shown. */
function OwnLimits({
  record: { rateLimit, allowedIps, expiresAt },
  quota,
}: {
  record: KeyRecord;
  quota: KeyActivity["quota"];
}) {
  return (
    <>
      {expiresAt && (
        <small>
          Valid until <Time at={expiresAt} as="date" />
        </small>
      )}
      {rateLimit && <small>{`Requests: up to ${describeRate(rateLimit)}`}</small>}
      {allowedIps.length > 0 && (
        <small>
          <Name plain name={`Only from ${allowedIps.join(", ")}`} />
        </small>
      )}
      {quota && <QuotaBar quota={quota} compact />}
    </>
  );
}

export async function keysSection(pageContext: PageContext, standing: OrganizationStanding): Promise<JSX.Element> {
  const { runtime, caller, may } = pageContext;
  const [page, creation] = await Promise.all([
    listPortalKeys(runtime, caller, pageAsked(pageContext)),
    may("Admin.ApiKeys.Create") ? previewNewKey(runtime, caller) : undefined,
  ]);
  const activities = await readKeyActivity(runtime, caller, page.items);
  const organization = { ...standing, enabled: true };
  const columns: Column<KeyRecord>[] = [
    {
      label: "Name",
      kind: "wide",
      cell: (record) => (
        <>
          <Name name={record.name} />
          {record.prefix && (
            <small>
              <code>{`${record.prefix}…`}</code>
            </small>
          )}
          <OwnLimits record={record} quota={activities.get(record.id)?.quota} />
        </>
      ),
    },
    {
      label: "Status",
      cell: (record) => <StatusBadge record={record} activity={{ ...activities.get(record.id), organization }} />,
    },
    { label: "Created", minor: true, cell: ({ createdAt }) => <Time at={createdAt} as="date" /> },
    { label: "Last used", cell: ({ lastUsedAt }) => <TimeAgo at={lastUsedAt} /> },
  ];
  if (may("Admin.ApiKeys.Edit"))
    columns.push({ label: "Actions", kind: "controls", cell: (record) => <Controls record={record} /> });
  const create = creation?.bounds && (
    <LinkButton kind="primary" to={href("/keys/new")}>
      Create key
    </LinkButton>
  );
  return (
    <Card title="API keys" aside={create}>
      {creation?.refusal && <p class="hint">{creation.refusal.detail}</p>}
      <PagedTable
        caption="API keys"
        columns={columns}
        page={page}
        empty={<Empty title="No keys">Your programs need a key to call the API.</Empty>}
      />
      {may("Admin.ApiKeys.Edit") && page.items.some((key) => !mayRotate(caller.principal, key)) && (
        <p class="hint">
          A key with no Rotate button has more access than this page can give. Contact us to rotate it.
        </p>
      )}
    </Card>
  );
}
