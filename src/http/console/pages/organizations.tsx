import { parseInput } from "../../../base/errors.ts";
import {
  createOrganization,
  deleteOrganization,
  getOrganization,
  listOrganizations,
  newOrganization,
  type OrganizationRecord,
  updateOrganization,
} from "../../../domain/identity/organizations.ts";
import { administrator } from "../../../guard/access.ts";
import { Input } from "../../ui/fields.tsx";
import type { Form } from "../../ui/form.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { Card, Empty, LinkButton, Time } from "../../ui/parts.tsx";
import { type Column, PagedTable, pageAsked } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { formPage, route } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { Page } from "../ui/page.tsx";
import { controlsAt, rowControls } from "../ui/row-controls.tsx";
import { done } from "../web/notices.ts";
import { href } from "../web/paths.ts";
import { deletionPage } from "./deletion.tsx";

const LIST = "/organizations";
const edit = administrator("Admin.Organizations.Edit");

async function organizationsPage(pageContext: PageContext) {
  const page = await listOrganizations(pageContext.runtime, pageContext.caller, pageAsked(pageContext));
  const keysOf = (id: string) =>
    pageContext.may("Admin.ApiKeys.View") ? href("/keys", { organizationId: id }) : undefined;
  const columns: Column<OrganizationRecord>[] = [
    {
      label: "Name",
      kind: "wide",
      cell: ({ id, name }) => (
        <a class="name" href={keysOf(id)}>
          {name}
        </a>
      ),
    },
    { label: "Id", cell: ({ id }) => <code>{id}</code> },
    { label: "Created", cell: ({ createdAt }) => <Time at={createdAt} as="date" /> },
    ...rowControls<OrganizationRecord>(pageContext, "Admin.Organizations.Edit", ({ id, name }) =>
      controlsAt(`${LIST}/${id}`, name),
    ),
  ];
  const add = (
    <LinkButton kind="primary" needs="Admin.Organizations.Edit" to={href(`${LIST}/new`)}>
      Add organization
    </LinkButton>
  );
  return (
    <Page
      title="Organizations"
      lead="Your tenants. The upstream is told the id of each key's organization."
      actions={add}
    >
      <Card>
        <PagedTable
          caption="Organizations"
          page={page}
          columns={columns}
          empty={
            <Empty title="No organizations yet">Add one for each tenant, then choose it when you create a key.</Empty>
          }
        />
      </Card>
    </Page>
  );
}

function nameForm(title: string, form: Form) {
  return (
    <FormScreen form={form} title={title} submit="Save" back={LIST}>
      <Input name="name" label="Name" required maxlength={256} />
    </FormScreen>
  );
}

export function mountOrganizations(app: App): void {
  const inputOf = (form: Form) => parseInput(newOrganization, { name: form.text("name") });
  const initial = ({ runtime, caller, id }: PageContext) =>
    getOrganization(runtime, caller, id).then(({ name }) => ({ name }));
  const stored = { access: edit, reads: "Admin.Organizations.View", initial } as const;

  route(app, "GET", LIST, administrator("Admin.Organizations.View"), organizationsPage);
  formPage(app, {
    path: `${LIST}/new`,
    access: edit,
    render: (_, form) => nameForm("Add an organization", form),
    submit: async ({ runtime, caller }, form) => {
      await createOrganization(runtime, caller, inputOf(form));
      return done(LIST, "saved");
    },
  });
  formPage(app, {
    ...stored,
    path: `${LIST}/:id/edit`,
    render: (_, form) => nameForm("Rename organization", form),
    submit: async ({ runtime, caller, id }, form) => {
      await updateOrganization(runtime, caller, id, inputOf(form));
      return done(LIST, "saved");
    },
  });
  deletionPage(app, {
    ...stored,
    path: `${LIST}/:id/delete`,
    list: LIST,
    noun: "organization",
    warning: (record) =>
      `Every key in "${record.text("name")}" is deleted with it and stops working at once. This cannot be undone.`,
    remove: ({ runtime, caller, id }) => deleteOrganization(runtime, caller, id),
  });
}
