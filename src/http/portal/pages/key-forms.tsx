// Creating, renaming, rotating and revoking a key.
import type { PropsWithChildren } from "hono/jsx";
import type { JSX } from "hono/jsx/jsx-runtime";
import type { BuiltInScope } from "../../../base/access.ts";
import { randomId } from "../../../base/crypto.ts";
import { fail, PROBLEMS, parseInput, RefusalError } from "../../../base/errors.ts";
import { DAY, SECOND, toIso } from "../../../base/time.ts";
import { getKey } from "../../../domain/keys/list.ts";
import { updateKey } from "../../../domain/keys/manage.ts";
import type { IssuedKey } from "../../../domain/keys/record.ts";
import { revokeKey } from "../../../domain/keys/revoke.ts";
import { portalOf } from "../../../domain/portal/identify.ts";
import {
  ALREADY_SENT,
  createPortalKey,
  getRotatableKey,
  keyNaming,
  portalKeyCreation,
  portalKeyRotation,
  previewNewKey,
  rotatePortalKey,
} from "../../../domain/portal/keys.ts";
import type { Access } from "../../../guard/access.ts";
import { refusalFor } from "../../../storage/runtime.ts";
import { Input, Select } from "../../ui/fields.tsx";
import { Form, type FormValues, readForm, SHOWN_FIELD } from "../../ui/form.ts";
import { PostForm } from "../../ui/forms.tsx";
import { GRACES, SecretBox } from "../../ui/issued-key.tsx";
import { type PageContext, usePageContext } from "../../ui/page-context.ts";
import type { App } from "../../ui/page-routes.ts";
import { Chips, Facts, LinkButton, Time } from "../../ui/parts.tsx";
import { CHANGES, customer, type Outcome, portalReply, route } from "../access.tsx";
import { Page } from "../frame.tsx";
import { done, href } from "../paths.ts";

interface KeyForm {
  path: string;
  scope: BuiltInScope;
  limit: Access["limit"];
  initial(pageContext: PageContext): Promise<FormValues>;
  render(form: Form, pageContext: PageContext): JSX.Element;
  submit(pageContext: PageContext, form: Form): Promise<Outcome>;
}

/** A form and its submission, at one address. If it is refused, it is shown again as typed, with the reason. */
function keyForm(app: App, { path, scope, limit, initial, render, submit }: KeyForm): void {
  route(app, "GET", path, customer(scope), async (pageContext) => {
    const form = Form.of(await initial(pageContext));
    return render(form.with({ [SHOWN_FIELD]: form.values.toString() }), pageContext);
  });
  route(app, "POST", path, customer(scope, limit), async (pageContext) => {
    const form = await readForm(pageContext.context.request);
    try {
      return await submit(pageContext, form);
    } catch (error) {
      const refusal = refusalFor(pageContext.runtime, error);
      if (refusal === ALREADY_SENT) return done("already-sent");
      if ([401, 404].includes(PROBLEMS[refusal.code][0])) throw error;
      return portalReply(render(form.refused(refusal), pageContext), { pageContext, refusal });
    }
  });
}

interface ScreenProps {
  form: Form;
  title: string;
  submit: string;
  danger?: boolean;
}

function Screen({ form, title, submit, danger, children }: PropsWithChildren<ScreenProps>) {
  return (
    <Page title={title} lead={form.shown.text("name")}>
      <PostForm form={form} action={usePageContext().context.path}>
        {children}
        <div class="actions">
          <button type="submit" class={danger ? "button primary danger" : "button primary"}>
            {submit}
          </button>
          <LinkButton to={href()}>Cancel</LinkButton>
        </div>
      </PostForm>
    </Page>
  );
}

function NameInput() {
  return (
    <Input
      name="name"
      label="Name"
      hint="Say where it is used, such as Production."
      maxlength={256}
      required
      autofocus
    />
  );
}

function ShownOnce({ title, issued }: { title: string; issued: IssuedKey }) {
  const { runtime, context } = usePageContext();
  return (
    <Page title={title} lead={issued.name}>
      <div class="stack" data-shown-once={href()}>
        <p class="banner warn">Copy the key now and keep it safe. It cannot be shown again.</p>
        <SecretBox secret={issued.key} />
        <div>
          <p class="hint">Send it in a header. This call checks it, and costs nothing:</p>
          <pre>{`curl -H "${runtime.settings.keyHeaders[0]}: $KEY" ${context.origin}/keyward/me`}</pre>
        </div>
        <div class="actions">
          <LinkButton to={href()}>Done</LinkButton>
        </div>
      </div>
    </Page>
  );
}

const CREATE: KeyForm = {
  path: "/keys/new",
  scope: "Admin.ApiKeys.Create",
  limit: "key_generation",
  async initial({ runtime, caller }) {
    const { bounds, refusal } = await previewNewKey(runtime, caller);
    if (refusal) throw new RefusalError(refusal);
    const { organizationId } = caller.principal;
    return { formId: randomId(), organizationId, ...bounds };
  },
  render(form, { caller }) {
    const { scopes } = portalOf(caller.principal);
    const [expiry, addresses] = [new Date(form.shown.number("expiresAt") ?? Number.NaN), form.shown.list("allowedIps")];
    const facts = {
      ...(scopes.length > 0 && { Scopes: <Chips names={scopes} /> }),
      ...(expiry.getTime() > 0 && { "Expires, like your other keys": <Time at={toIso(expiry.getTime())} /> }),
      ...(addresses.length > 0 && { "Works only from": <Chips names={addresses} /> }),
    };
    return (
      <Screen form={form} title="Create a key" submit="Create key">
        <NameInput />
        {Object.keys(facts).length > 0 && <Facts facts={facts} />}
      </Screen>
    );
  },
  async submit({ runtime, caller }, form) {
    const input = parseInput(portalKeyCreation, { name: form.text("name"), formId: form.shown.text("formId") });
    // The browser has one cookie, which a link to another account replaces.
    if (form.shown.text("organizationId") !== caller.principal.organizationId)
      fail("conflict", "You have opened another account since this page was loaded. Cancel, and start again.");
    return <ShownOnce title="Key created" issued={await createPortalKey(runtime, caller, input)} />;
  },
};

const RENAME: KeyForm = {
  path: "/keys/:id/rename",
  scope: "Admin.ApiKeys.Edit",
  limit: CHANGES,
  initial: async ({ runtime, caller, id }) => ({ name: (await getKey(runtime, caller, id)).name }),
  render: (form) => (
    <Screen form={form} title="Rename key" submit="Save">
      <NameInput />
    </Screen>
  ),
  async submit({ runtime, caller, id }, form) {
    await updateKey(runtime, caller, id, parseInput(keyNaming, { name: form.text("name") }));
    return done("renamed");
  },
};

const ROTATE: KeyForm = {
  path: "/keys/:id/rotate",
  scope: "Admin.ApiKeys.Edit",
  limit: "key_generation",
  initial: async ({ runtime, caller, id }) => ({
    name: (await getRotatableKey(runtime, caller, id)).name,
    graceSeconds: DAY / SECOND,
    formId: randomId(),
  }),
  render: (form) => (
    <Screen form={form} title="Rotate key" submit="Rotate key">
      <p>The key gets a new secret. Its name, access and usage stay as they are.</p>
      <Select
        name="graceSeconds"
        label="The old secret"
        hint="Leave yourself time to switch over. If the secret has leaked, stop it at once."
        choices={GRACES}
      />
    </Screen>
  ),
  async submit({ runtime, caller, id }, form) {
    const given = { graceSeconds: form.number("graceSeconds"), formId: form.shown.text("formId") };
    const issued = await rotatePortalKey(runtime, caller, id, parseInput(portalKeyRotation, given));
    return <ShownOnce title="Key rotated" issued={issued} />;
  },
};

const REVOKE: KeyForm = {
  path: "/keys/:id/revoke",
  scope: "Admin.ApiKeys.Revoke",
  limit: CHANGES,
  initial: RENAME.initial,
  render: (form) => (
    <Screen form={form} title="Revoke key" submit="Revoke key" danger>
      <p>The key stops working at once, and this cannot be undone. If you only need a new secret, rotate it instead.</p>
    </Screen>
  ),
  async submit({ runtime, caller, id }) {
    await revokeKey(runtime, caller, id);
    return done("revoked");
  },
};

export function mountKeyForms(app: App): void {
  for (const form of [CREATE, RENAME, ROTATE, REVOKE]) keyForm(app, form);
}
