import { OWNER_PROFILE_ID } from "../../../../base/principal.ts";
import { type KeyActivity, RECENT_HOURS } from "../../../../domain/keys/activity.ts";
import type { KeyRecord } from "../../../../domain/keys/record.ts";
import { StatusBadge } from "../../../ui/key-status.tsx";
import { usePageContext } from "../../../ui/page-context.ts";
import { Muted, Name, plural, Time, TimeAgo } from "../../../ui/parts.tsx";
import { QuotaBar } from "../../../ui/quota-bar.tsx";
import type { Column } from "../../../ui/table.tsx";
import { href } from "../../web/paths.ts";

export function OrganizationLink({ id, name }: { id: string | null; name: string | null }) {
  if (id === null || name === null) return <Muted>None</Muted>;
  const mayView = usePageContext().may("Admin.Organizations.View");
  return <Name plain name={name} to={mayView ? href(`/organizations/${id}`) : undefined} />;
}

function QuotaUse({ quota, organization }: Partial<KeyActivity>) {
  if (quota) return <QuotaBar quota={quota} compact />;
  if (organization?.quota) return <Muted>Shared</Muted>;
  return <Muted>{quota === undefined || organization === undefined ? "Unknown" : "None"}</Muted>;
}

/** By name, so that each table of keys can choose its own. */
export function keyColumns(activities: Map<string, KeyActivity>) {
  return {
    name: {
      label: "Name",
      kind: "wide",
      sort: "name",
      cell: ({ id, name, prefix }) => (
        <>
          <Name name={name} to={href(`/keys/${id}`)} />
          <small>{prefix ? <code>{prefix}</code> : "imported"}</small>
        </>
      ),
    },
    status: { label: "Status", cell: (record) => <StatusBadge record={record} activity={activities.get(record.id)} /> },
    quota: { label: "Quota", cell: ({ id }) => <QuotaUse {...activities.get(id)} /> },
    role: {
      label: "Role",
      cell: ({ role, scopes, trusted }) => (
        <>
          {role}
          <small>{plural(scopes.length, "scope") + (trusted ? ", trusted" : "")}</small>
        </>
      ),
    },
    organization: {
      label: "Organization",
      kind: "text",
      cell: ({ organizationId, organizationName, ownerId, ownerName }) => (
        <>
          <OrganizationLink id={organizationId} name={organizationName} />
          {ownerName && ownerId !== OWNER_PROFILE_ID && (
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
      minor: true,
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
    lastUsed: {
      label: "Last used",
      sort: "-lastUsedAt",
      cell: ({ id, lastUsedAt }) => {
        const calls = activities.get(id)?.recentCalls;
        return (
          <>
            <TimeAgo at={lastUsedAt} />
            {calls ? <small>{`${plural(calls, "call")} in ${RECENT_HOURS} h`}</small> : null}
          </>
        );
      },
    },
  } satisfies Record<string, Column<KeyRecord>>;
}
