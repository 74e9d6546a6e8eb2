import { ROLES } from "../../../../base/access.ts";
import { parseInput } from "../../../../base/errors.ts";
import { readKeyActivity } from "../../../../domain/keys/activity.ts";
import { keyQuery, listKeys } from "../../../../domain/keys/list.ts";
import { KEY_STATUSES } from "../../../../domain/keys/record.ts";
import { administrator } from "../../../../guard/access.ts";
import { type Choice, Input, Select } from "../../../ui/fields.tsx";
import { QueryForm } from "../../../ui/forms.tsx";
import type { PageContext } from "../../../ui/page-context.ts";
import { Card, Empty, LinkButton } from "../../../ui/parts.tsx";
import { PagedTable } from "../../../ui/table.tsx";
import type { App } from "../../access.tsx";
import { route } from "../../routes.ts";
import { ANY, ownerMenu } from "../../ui/menus.ts";
import { organizationPicker, pickedOrganization } from "../../ui/organization-picker.tsx";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { keyColumns } from "./columns.tsx";

const FILTERS = ["search", "status", "role", "organizationId", "ownerId"];

const SORTS: Choice[] = [
  ["-createdAt", "Newest"],
  ["createdAt", "Oldest"],
  ["name", "Name, A to Z"],
  ["-name", "Name, Z to A"],
  ["expiresAt", "Expires first"],
  ["-expiresAt", "Expires last"],
  ["-lastUsedAt", "Recently used"],
  ["lastUsedAt", "Longest idle"],
];

function NoKeys({ filtered, mayCreate }: { filtered: boolean; mayCreate: boolean }) {
  return filtered ? (
    <Empty title="No key matches">
      Try other words, or <a href={href("/keys")}>clear the filters</a>.
    </Empty>
  ) : (
    <Empty title="No keys yet">
      {mayCreate
        ? "Create a key for your first client, or import the keys that your clients already have."
        : "Keys appear here once an administrator creates them."}
    </Empty>
  );
}

async function keysPage(pageContext: PageContext) {
  const { runtime, caller, query, may } = pageContext;
  const asked = query.pick(...FILTERS, "sort", "limit", "cursor");
  const [{ form, result: page }, owners] = await Promise.all([
    query.lookUp(async () => {
      const organizationId = await pickedOrganization(pageContext, query);
      return listKeys(runtime, caller, parseInput(keyQuery, { ...asked, organizationId }));
    }),
    ownerMenu(pageContext),
  ]);
  const [activities, picker] = await Promise.all([
    readKeyActivity(runtime, caller, page?.items ?? []),
    (may("Admin.Organizations.View") || asked.organizationId) && organizationPicker(pageContext, form, ANY),
  ]);
  const filtered = FILTERS.some((name) => name in asked);
  const actions = (
    <>
      <LinkButton kind="danger" needs="Admin.ApiKeys.Revoke" to={href("/keys/revoke-all")}>
        Revoke all
      </LinkButton>
      <LinkButton needs="Admin.ApiKeys.Revoke" to={href("/keys/revoke")}>
        Revoke by value
      </LinkButton>
      <LinkButton needs="Admin.ApiKeys.Create" to={href("/keys/import")}>
        Import
      </LinkButton>
      <LinkButton kind="primary" needs="Admin.ApiKeys.Create" to={href("/keys/new")}>
        Create key
      </LinkButton>
    </>
  );
  return (
    <Page title="Keys" lead="Who may call your API, and with what access." actions={actions}>
      <Card>
        <QueryForm form={form} submit="Apply">
          <Input name="search" type="search" label="Search" placeholder="Name or prefix" />
          <Select name="status" label="Status" choices={[ANY, ...KEY_STATUSES]} />
          <Select name="role" label="Role" choices={[ANY, ...ROLES]} />
          {picker}
          {(owners || asked.ownerId) && <Select name="ownerId" label="Owner" choices={[ANY, ...(owners ?? [])]} />}
          <Select name="sort" label="Sort" choices={SORTS} />
        </QueryForm>
        {page && (
          <PagedTable
            caption="Keys"
            page={page}
            columns={Object.values(keyColumns(activities))}
            sorted={asked.sort ?? "-createdAt"}
            empty={<NoKeys filtered={filtered} mayCreate={may("Admin.ApiKeys.Create")} />}
          />
        )}
      </Card>
    </Page>
  );
}

export function mountKeyList(app: App): void {
  route(app, "GET", "/keys", administrator("Admin.ApiKeys.View"), keysPage);
}
