import { type KeyActivity, RECENT_HOURS } from "../../../../domain/keys/activity.ts";
import type { KeyRecord } from "../../../../domain/keys/record.ts";
import { usePageContext } from "../../../ui/page-context.ts";
import { formatCount, Muted, Name, plural, Time, TimeAgo } from "../../../ui/parts.tsx";
import { QuotaBar } from "../../../ui/quota-bar.tsx";
import type { Column } from "../../../ui/table.tsx";
import { href } from "../../web/paths.ts";
import { StatusBadge } from "./status.tsx";

export function OrganizationLink({ id, name }: { id: string | null; name: string | null }) {
  if (id === null || name === null) return <Muted>None</Muted>;
  const mayView = usePageContext().may("Admin.Organizations.View");
  return <Name plain name={name} to={mayView ? href(`/organizations/${id}`) : undefined} />;
}

/** By name, so that each table of keys can choose its own. */
export function keyColumns(activities: Map<string, KeyActivity>) {
  return {
    name: {
      label: "Name",
      kind: "wide",
      sort: "name",
      cell: ({ id, name, prefix, trusted }) => (
        <>
          <Name name={name} to={href(`/keys/${id}`)} />
          <small>
            {prefix ? <code>{prefix}</code> : "imported"}
            {trusted && " · trusted"}
          </small>
        </>
      ),
    },
    status: { label: "Status", cell: (record) => <StatusBadge record={record} activity={activities.get(record.id)} /> },
    calls: {
      label: `Calls, ${RECENT_HOURS} h`,
      kind: "number",
      cell: ({ id }) => formatCount(activities.get(id)?.recentCalls ?? 0),
    },
    quota: {
      label: "Own quota",
      cell: ({ id }) => {
        const quota = activities.get(id)?.quota;
        return quota && <QuotaBar quota={quota} compact />;
      },
    },
    role: {
      label: "Role",
      cell: ({ role, scopes }) => (
        <>
          {role}
          <small>{plural(scopes.length, "scope")}</small>
        </>
      ),
    },
    organization: {
      label: "Organization",
      kind: "text",
      cell: ({ organizationId, organizationName, ownerName }) => (
        <>
          <OrganizationLink id={organizationId} name={organizationName} />
          {ownerName && (
            <small>
              <Name plain name={`Owner: ${ownerName}`} />
            </small>
          )}
        </>
      ),
    },
    created: {
      label: "Created",
      sort: "-createdAt",
      kind: "text",
      cell: ({ createdAt, createdByName }) => (
        <>
          <Time at={createdAt} as="date" />
          {createdByName && (
            <small>
              <Name plain name={`by ${createdByName}`} />
            </small>
          )}
        </>
      ),
    },
    expires: { label: "Expires", sort: "expiresAt", cell: ({ expiresAt }) => <Time at={expiresAt} as="date" /> },
    lastUsed: { label: "Last used", sort: "-lastUsedAt", cell: ({ lastUsedAt }) => <TimeAgo at={lastUsedAt} /> },
  } satisfies Record<string, Column<KeyRecord>>;
}
