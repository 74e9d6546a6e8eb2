import { parseInput } from "../../../../base/errors.ts";
import { EVENT_TYPES, EVERY_EVENT } from "../../../../domain/webhooks/event-types.ts";
import {
  createWebhook,
  deleteWebhook,
  getWebhook,
  requireWebhookAccess,
  updateWebhook,
} from "../../../../domain/webhooks/manage.ts";
import { type CreatedWebhook, newWebhook, webhookPatch } from "../../../../domain/webhooks/record.ts";
import { EDIT_WEBHOOKS } from "../../../api/webhooks.ts";
import { Checkbox, Input } from "../../../ui/fields.tsx";
import type { Form, FormValues } from "../../../ui/form.ts";
import { useForm } from "../../../ui/forms.tsx";
import { SecretBox } from "../../../ui/issued-key.tsx";
import type { PageContext } from "../../../ui/page-context.ts";
import { LinkButton } from "../../../ui/parts.tsx";
import { pageReply } from "../../../ui/replies.tsx";
import type { App } from "../../access.tsx";
import { formPage } from "../../routes.ts";
import { FormScreen } from "../../ui/form-screen.tsx";
import { Page } from "../../ui/page.tsx";
import { done } from "../../web/notices.ts";
import { onceToken, onlyOnce } from "../../web/once.ts";
import { href } from "../../web/paths.ts";
import { deletionPage } from "../deletion.tsx";
import { LIST } from "./parts.tsx";

const isAboutCustomers = (type: string): boolean => /^(key|quota)\./.test(type);

function EventPicker() {
  const form = useForm();
  const chosen = form.list("events");
  const box = (type: string, label = <code>{type}</code>) => (
    <label class="check">
      <input type="checkbox" name="events" value={type} checked={chosen.includes(type)} />
      {label}
    </label>
  );
  const others = EVENT_TYPES.filter((type) => !isAboutCustomers(type));
  return (
    <fieldset class="scopes">
      <legend>Events</legend>
      {/* The field is then sent even with no box ticked, so that its error is shown here. */}
      <input type="hidden" name="events" value="" />
      {form.errorsOf("events").map((message) => (
        <p class="error">{message}</p>
      ))}
      {box(EVERY_EVENT, <>Every event, including those that later versions add</>)}
      <div class="checks">{EVENT_TYPES.filter(isAboutCustomers).map((type) => box(type))}</div>
      <details open={others.some((type) => chosen.includes(type))}>
        <summary>Organizations, bans and other changes</summary>
        <div class="checks">{others.map((type) => box(type))}</div>
      </details>
    </fieldset>
  );
}

function webhookForm({ runtime: { settings }, id }: PageContext, form: Form) {
  return (
    <FormScreen
      form={form}
      title={id ? "Edit webhook" : "Add a webhook"}
      lead={id && "Saving also retries every event that is waiting."}
      submit={id ? "Save" : "Add webhook"}
      back={id ? `${LIST}/${id}` : LIST}
    >
      {!id && !settings.secretsKey && (
        <p class="banner warn">A webhook's secret cannot be stored until the SECRETS_KEY setting is set.</p>
      )}
      <Input
        name="url"
        type="url"
        label="URL"
        placeholder="https://example.com/hooks/keyward"
        hint={`HTTPS, on a public name.${settings.development ? " In development, http://localhost works too." : ""}`}
        required
        maxlength={2048}
      />
      <EventPicker />
      <Checkbox name="enabled" label="Enabled" hint="What happens while a webhook is disabled is never sent to it." />
    </FormScreen>
  );
}

function webhookInput(form: Form): Record<string, unknown> {
  return { url: form.text("url"), events: form.list("events"), enabled: form.checked("enabled") };
}

async function webhookValues({ runtime, caller, id }: PageContext): Promise<FormValues> {
  const { url, events, enabled } = await getWebhook(runtime, caller, id);
  return { url, events, enabled };
}

function SecretPage({ webhook: { id, url, secret }, mayView }: { webhook: CreatedWebhook; mayView: boolean }) {
  const next = href(mayView ? `${LIST}/${id}` : "");
  return (
    <Page title="Webhook added" lead={url} narrow>
      <div class="card padded stack" data-shown-once={next}>
        <p class="banner warn">Copy the signing secret now. It is not shown again.</p>
        <SecretBox secret={secret} />
        <div>
          <p class="hint">Your server checks each event with it, using any Standard Webhooks library:</p>
          <pre>{"const event = new Webhook(secret).verify(rawBody, headers);"}</pre>
        </div>
        <div class="actions">
          <LinkButton to={next}>Done</LinkButton>
        </div>
      </div>
    </Page>
  );
}

export function mountWebhookEditing(app: App): void {
  const stored = { access: EDIT_WEBHOOKS, reads: "Admin.Settings.View", initial: webhookValues } as const;

  formPage(app, {
    path: `${LIST}/new`,
    access: EDIT_WEBHOOKS,
    initial: ({ caller }) => {
      requireWebhookAccess(caller);
      return { enabled: true, ...onceToken() };
    },
    render: webhookForm,
    submit: (pageContext, form) =>
      onlyOnce(
        pageContext,
        form,
        async () => {
          const { runtime, caller, may } = pageContext;
          const webhook = await createWebhook(runtime, caller, parseInput(newWebhook, webhookInput(form)));
          return pageReply(<SecretPage webhook={webhook} mayView={may("Admin.Settings.View")} />, { pageContext });
        },
        LIST,
      ),
  });
  formPage(app, {
    ...stored,
    path: `${LIST}/:id/edit`,
    render: webhookForm,
    submit: async ({ runtime, caller, id }, form) => {
      await updateWebhook(runtime, caller, id, parseInput(webhookPatch, form.changes(webhookInput)));
      return done(`${LIST}/${id}`, "saved");
    },
  });
  deletionPage(app, {
    ...stored,
    path: `${LIST}/:id/delete`,
    list: LIST,
    noun: "webhook",
    warning: (record) =>
      `Nothing more will be sent to ${record.text("url")}. Its waiting events and its deliveries are deleted too.`,
    remove: ({ runtime, caller, id }) => deleteWebhook(runtime, caller, id),
  });
}
