import { findRole, type Role } from "../../../base/access.ts";
import { fail, parseInput } from "../../../base/errors.ts";
import { listRoles, readRoles, roleUpdate, setRoleScopes } from "../../../domain/identity/roles.ts";
import { administrator } from "../../../guard/access.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { Card, Chips, LinkButton, Muted } from "../../ui/parts.tsx";
import type { App } from "../access.tsx";
import { formPage, route } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { Page } from "../ui/page.tsx";
import { ScopePicker, scopesOnOffer } from "../ui/scope-picker.tsx";
import { done } from "../web/notices.ts";
import { href } from "../web/paths.ts";

function roleOf({ id }: PageContext): Role {
  return findRole(id) ?? fail("not_found", "No role has this name.");
}

function RoleControl({ name }: { name: Role }) {
  if (name === "Administrator") return <Muted>Always holds every scope</Muted>;
  return (
    <LinkButton kind="small" needs="Admin.Roles.Edit" about={name} to={href(`/roles/${name}/edit`)}>
      Edit
    </LinkButton>
  );
}

async function rolesPage({ runtime }: PageContext) {
  const roles = await listRoles(runtime);
  return (
    <Page
      title="Roles"
      lead="A role's scopes are the default for new keys. Existing keys keep the scopes that they have."
    >
      {roles.map(({ role, scopes }) => (
        <Card title={role} aside={<RoleControl name={role} />}>
          <div class="padded">
            <Chips names={scopes} none="No scopes yet. Give it those that your policy asks for." />
          </div>
        </Card>
      ))}
    </Page>
  );
}

export function mountRoles(app: App): void {
  route(app, "GET", "/roles", administrator("Admin.Roles.View"), rolesPage);
  formPage(app, {
    path: "/roles/:id/edit",
    access: administrator("Admin.Roles.Edit"),
    reads: "Admin.Roles.View",
    initial: async (pageContext) => ({
      scopes: (await readRoles(pageContext.runtime)).roleScopes[roleOf(pageContext)],
    }),
    render: async (pageContext, form) => (
      <FormScreen form={form} title={`Edit ${roleOf(pageContext)}`} submit="Save" back="/roles">
        <ScopePicker
          name="scopes"
          label="Scopes"
          hint="A new name joins the catalogue."
          offered={await scopesOnOffer(pageContext)}
        />
      </FormScreen>
    ),
    submit: async (pageContext, form) => {
      const { scopes } = parseInput(roleUpdate, { scopes: form.list("scopes") });
      await setRoleScopes(pageContext.runtime, pageContext.caller, roleOf(pageContext), scopes);
      return done("/roles", "saved");
    },
  });
}
