import { parseInput } from "../../../base/errors.ts";
import {
  configAddress,
  configValue,
  deleteProviderConfigs,
  listProviderConfigs,
  type ProviderConfigRecord,
  putProviderConfig,
} from "../../../domain/secrets/provider-configs.ts";
import { administrator } from "../../../guard/access.ts";
import { Checkbox, Input } from "../../ui/fields.tsx";
import { type Form, SECRET_FIELD } from "../../ui/form.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { Badge, Card, Empty, LinkButton, Time } from "../../ui/parts.tsx";
import { type Column, PagedTable, pageAsked } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { formPage, route } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { Page } from "../ui/page.tsx";
import { rowControls } from "../ui/row-controls.tsx";
import { done } from "../web/notices.ts";
import { href } from "../web/paths.ts";
import { deletionPage } from "./deletion.tsx";
import { REENCRYPT_PATH } from "./reencrypt.tsx";

const LIST = "/provider-configs";
const edit = administrator("Admin.Settings.Edit");

/** The browser checks this first, since a refused form comes back without its value. */
const NAME_RULE = {
  required: true,
  pattern: "\\w[\\w.\\-]{0,63}",
  title: "Up to 64 letters, digits, dots, dashes or underscores",
};

const COLUMNS: Column<ProviderConfigRecord>[] = [
  { label: "Provider", kind: "text", cell: ({ provider }) => <span class="name">{provider}</span> },
  { label: "Name", kind: "text", cell: ({ name }) => name },
  { label: "Value", kind: "wide", cell: ({ value }) => <code>{value}</code> },
  {
    label: "Stored",
    cell: ({ isSecret }) => <Badge tone={isSecret ? "info" : "plain"}>{isSecret ? "encrypted" : "plain"}</Badge>,
  },
  { label: "Updated", cell: ({ updatedAt }) => <Time at={updatedAt} /> },
];

async function configsPage(pageContext: PageContext) {
  const page = await listProviderConfigs(pageContext.runtime, undefined, pageAsked(pageContext));
  const controls = rowControls<ProviderConfigRecord>(pageContext, "Admin.Settings.Edit", ({ provider, name }) => ({
    about: `${provider}/${name}`,
    edit: href(`${LIST}/set`, { provider, name }),
    remove: href(`${LIST}/delete`, { provider, name }),
  }));
  const actions = (
    <>
      <LinkButton needs="Admin.Settings.Edit" to={href(REENCRYPT_PATH)}>
        Re-encrypt
      </LinkButton>
      <LinkButton kind="primary" needs="Admin.Settings.Edit" to={href(`${LIST}/set`)}>
        Add config
      </LinkButton>
    </>
  );
  return (
    <Page
      title="Provider configs"
      lead="Values that the policy can send to the upstream, unseen by clients."
      actions={actions}
    >
      <Card>
        <PagedTable
          caption="Provider configs"
          page={page}
          columns={[...COLUMNS, ...controls]}
          empty={
            <Empty title="No provider configs yet">
              Add a credential, then name it in a policy rule's <code>inject</code>.
            </Empty>
          }
        />
      </Card>
    </Page>
  );
}

function configForm({ runtime }: PageContext, form: Form) {
  return (
    <FormScreen
      form={form}
      title="Set a provider config"
      lead="This replaces any value of the same provider and name."
      submit="Save"
      back={LIST}
    >
      {!runtime.settings.secretsKey && (
        <p class="banner warn">A secret cannot be stored until the SECRETS_KEY setting is set.</p>
      )}
      <div class="pair">
        <Input name="provider" label="Provider" placeholder="weather" {...NAME_RULE} />
        <Input name="name" label="Name" placeholder="token" {...NAME_RULE} />
      </div>
      <Input
        name={SECRET_FIELD}
        type="password"
        label="Value"
        hint={form.refusal && "Enter it again: a value is never sent back to the browser."}
        required
      />
      <Checkbox name="isSecret" label="Secret: encrypt it, and never show it again" />
    </FormScreen>
  );
}

export function mountProviderConfigs(app: App): void {
  const addressIn = (form: Form) =>
    parseInput(configAddress, { provider: "", name: "", ...form.pick("provider", "name") });

  route(app, "GET", LIST, administrator("Admin.Settings.View"), configsPage);
  formPage(app, {
    path: `${LIST}/set`,
    access: edit,
    initial: ({ query }) => ({ ...query.pick("provider", "name"), isSecret: true }),
    render: configForm,
    submit: async ({ runtime, caller }, form) => {
      const value = parseInput(configValue, { value: form.text(SECRET_FIELD), isSecret: form.checked("isSecret") });
      await putProviderConfig(runtime, caller, addressIn(form), value);
      return done(LIST, "saved");
    },
  });
  deletionPage(app, {
    path: `${LIST}/delete`,
    access: edit,
    initial: ({ query }) => addressIn(query),
    list: LIST,
    noun: "config",
    warning: (record) =>
      `Requests under a rule that injects ${record.text("provider")}/${record.text("name")} will fail until it is set again.`,
    remove: ({ runtime, caller }, form) => deleteProviderConfigs(runtime, caller, addressIn(form.shown)),
  });
}
