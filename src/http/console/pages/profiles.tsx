import { ROLES } from "../../../base/access.ts";
import { parseInput } from "../../../base/errors.ts";
import { OWNER_PROFILE_ID } from "../../../base/principal.ts";
import {
  createProfile,
  deleteProfile,
  getProfile,
  listProfiles,
  newProfile,
  type ProfileRecord,
  profilePatch,
  updateProfile,
} from "../../../domain/identity/profiles.ts";
import { administrator } from "../../../guard/access.ts";
import { Input, Select } from "../../ui/fields.tsx";
import type { Form, FormValues } from "../../ui/form.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { Badge, Card, Chips, LinkButton, Name } from "../../ui/parts.tsx";
import { type Column, PagedTable, pageAsked } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { formPage, route } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { Page } from "../ui/page.tsx";
import { controlsAt, rowControls } from "../ui/row-controls.tsx";
import { ScopePicker, scopesOnOffer } from "../ui/scope-picker.tsx";
import { done } from "../web/notices.ts";
import { href } from "../web/paths.ts";
import { deletionPage } from "./deletion.tsx";

const LIST = "/profiles";
const edit = administrator("Admin.Users.Edit");

const COLUMNS: Column<ProfileRecord>[] = [
  {
    label: "Name",
    kind: "text",
    cell: ({ name, externalId }) => (
      <>
        <Name name={name} />
        {externalId && <small>JWT subject: {externalId}</small>}
      </>
    ),
  },
  { label: "Status", cell: ({ status }) => <Badge tone={status === "active" ? "good" : "plain"}>{status}</Badge> },
  { label: "Role", cell: ({ role }) => role },
  {
    label: "Effective scopes",
    kind: "wide",
    cell: ({ effectiveScopes, denies }) => (
      <>
        <Chips names={effectiveScopes} />
        {denies.length > 0 && <small>Denied: {denies.join(", ")}</small>}
      </>
    ),
  },
];

async function profilesPage(pageContext: PageContext) {
  const page = await listProfiles(pageContext.runtime, pageAsked(pageContext));
  const controls = rowControls<ProfileRecord>(pageContext, "Admin.Users.Edit", ({ id, name }) => ({
    ...controlsAt(`${LIST}/${id}`, name),
    ...(id === OWNER_PROFILE_ID && { remove: undefined }),
  }));
  const add = (
    <LinkButton kind="primary" needs="Admin.Users.Edit" to={href(`${LIST}/new`)}>
      Add profile
    </LinkButton>
  );
  return (
    <Page
      title="Profiles"
      lead="The people and services that own keys. A key works only while its owner is active."
      actions={add}
    >
      <Card>
        <PagedTable caption="Profiles" page={page} columns={[...COLUMNS, ...controls]} />
      </Card>
    </Page>
  );
}

async function profileForm(title: string, pageContext: PageContext, form: Form) {
  const offered = await scopesOnOffer(pageContext);
  return (
    <FormScreen form={form} title={title} submit="Save" back={LIST}>
      <Input name="name" label="Name" required maxlength={256} />
      <div class="pair">
        <Select name="role" label="Role" choices={ROLES} />
        <Select name="status" label="Status" choices={["active", "inactive"]} />
      </div>
      <Input name="externalId" label="External id" hint="A JWT with this subject acts as this profile." />
      <ScopePicker name="grants" label="Grants" hint="Held as well as the role's scopes." offered={offered} />
      <ScopePicker name="denies" label="Denies" hint="Never held, even if the role has them." offered={offered} />
    </FormScreen>
  );
}

function profileInput(form: Form): Record<string, unknown> {
  return {
    ...form.pick("role", "status"),
    name: form.text("name"),
    externalId: form.optional("externalId") ?? null,
    grants: form.list("grants"),
    denies: form.list("denies"),
  };
}

async function profileValues({ runtime, id }: PageContext): Promise<FormValues> {
  return { ...(await getProfile(runtime, id)), effectiveScopes: null };
}

export function mountProfiles(app: App): void {
  const stored = { access: edit, reads: "Admin.Users.View", initial: profileValues } as const;

  route(app, "GET", LIST, administrator("Admin.Users.View"), profilesPage);
  formPage(app, {
    path: `${LIST}/new`,
    access: edit,
    render: (pageContext, form) => profileForm("Add a profile", pageContext, form),
    submit: async ({ runtime, caller }, form) => {
      await createProfile(runtime, caller, parseInput(newProfile, profileInput(form)));
      return done(LIST, "saved");
    },
  });
  formPage(app, {
    ...stored,
    path: `${LIST}/:id/edit`,
    render: (pageContext, form) => profileForm("Edit profile", pageContext, form),
    submit: async ({ runtime, caller, id }, form) => {
      await updateProfile(runtime, caller, id, parseInput(profilePatch, form.changes(profileInput)));
      return done(LIST, "saved");
    },
  });
  deletionPage(app, {
    ...stored,
    path: `${LIST}/:id/delete`,
    list: LIST,
    noun: "profile",
    warning: (record) =>
      `"${record.text("name")}" can be deleted once all its keys are revoked. Those keys keep its name.`,
    remove: ({ runtime, caller, id }) => deleteProfile(runtime, caller, id),
  });
}
