import { parseInput } from "../../../../base/errors.ts";
import { getOrganization } from "../../../../domain/identity/organizations.ts";
import { mintPortalLink, newPortalLink, type PortalLink } from "../../../../domain/portal/links.ts";
import { administrator } from "../../../../guard/access.ts";
import { Checkbox } from "../../../ui/fields.tsx";
import { SecretBox } from "../../../ui/issued-key.tsx";
import { LinkButton, Time } from "../../../ui/parts.tsx";
import type { App } from "../../access.tsx";
import { formPage } from "../../routes.ts";
import { FormScreen } from "../../ui/form-screen.tsx";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";

const KEY_WRITES = ["Admin.ApiKeys.Create", "Admin.ApiKeys.Edit", "Admin.ApiKeys.Revoke"] as const;

function LinkPage({ url, expiresAt, name, back }: PortalLink & { name: string; back: string }) {
  return (
    <Page title="Portal link" lead={name} narrow>
      <div class="card padded stack" data-shown-once={back}>
        <p class="banner warn">
          Whoever opens this link first acts as the customer. It works once, until <Time at={expiresAt} />.
        </p>
        <SecretBox secret={url} />
        <div class="actions">
          <LinkButton to={back}>Done</LinkButton>
        </div>
      </div>
    </Page>
  );
}

export function mountPortalLink(app: App): void {
  formPage(app, {
    path: "/organizations/:id/portal",
    access: administrator("Admin.ApiKeys.View"),
    reads: "Admin.Organizations.View",
    initial: async ({ runtime, caller, id, may }) => ({
      name: (await getOrganization(runtime, caller, id)).name,
      readOnly: !KEY_WRITES.every(may),
    }),
    render: ({ id }, form) => (
      <FormScreen
        form={form}
        title="Create a portal link"
        lead={form.shown.text("name")}
        submit="Create link"
        back={`/organizations/${id}`}
      >
        <p>
          In the portal, the customer sees their plan, usage and failed requests, and manages their own keys. Keys that
          they create get the Consumer role and its scopes.
        </p>
        <Checkbox name="readOnly" label="Read-only" hint="They can look, but cannot create, rotate or revoke a key." />
      </FormScreen>
    ),
    submit: async ({ runtime, caller, id, context }, form) => {
      const input = parseInput(newPortalLink, { organizationId: id, readOnly: form.checked("readOnly") });
      const link = await mintPortalLink(runtime, caller, input, context.origin);
      return <LinkPage {...link} name={form.shown.text("name")} back={href(`/organizations/${id}`)} />;
    },
  });
}
