// The two ways to be shown a secret: creating a key and rotating one.

import { parseInput } from "../../../../base/errors.ts";
import { newKey, rotation } from "../../../../domain/keys/input.ts";
import { getKey } from "../../../../domain/keys/list.ts";
import { createKey, rotateKey } from "../../../../domain/keys/manage.ts";
import type { IssuedKey } from "../../../../domain/keys/record.ts";
import { keyGeneration } from "../../../../guard/access.ts";
import { Select } from "../../../ui/fields.tsx";
import { GRACES, SecretBox } from "../../../ui/issued-key.tsx";
import { Warnings } from "../../../ui/key-status.tsx";
import type { PageContext } from "../../../ui/page-context.ts";
import { LinkButton } from "../../../ui/parts.tsx";
import { pageReply } from "../../../ui/replies.tsx";
import type { App } from "../../access.tsx";
import { formPage } from "../../routes.ts";
import { FormScreen } from "../../ui/form-screen.tsx";
import { Page } from "../../ui/page.tsx";
import { onceToken, onlyOnce } from "../../web/once.ts";
import { href } from "../../web/paths.ts";
import { keyFields, keyInput, keyValues, withOrganizationId } from "./fields.tsx";

/** The reply to the POST itself, with no redirect: rotating the signed-in key has ended the session by now. */
function shownOnce(pageContext: PageContext, title: string, issued: IssuedKey): Response {
  const { id, name, key } = issued;
  const { runtime, context, may } = pageContext;
  const next = href(may("Admin.ApiKeys.View") ? `/keys/${id}` : "");
  const header = runtime.settings.keyHeaders[0];
  const page = (
    <Page title={title} lead={name} narrow>
      <Warnings record={issued} />
      <div class="card padded stack" data-shown-once={next}>
        <p class="banner warn">Copy the key now. Keyward keeps only its hash, so it cannot be shown again.</p>
        <SecretBox secret={key} />
        <div>
          <p class="hint">Clients send it in a header:</p>
          <pre>{`curl -H "${header}: $KEY" ${context.origin}/keyward/whoami`}</pre>
        </div>
        <div class="actions">
          <LinkButton to={next}>Done</LinkButton>
        </div>
      </div>
    </Page>
  );
  return pageReply(page, { pageContext });
}

export function mountKeyIssuing(app: App): void {
  formPage(app, {
    path: "/keys/new",
    access: keyGeneration("Admin.ApiKeys.Create"),
    initial: ({ caller: { principal }, zone, query }) => {
      const { ownerId } = principal;
      const organizationId = principal.organizationId ?? query.optional("organizationId");
      return { ...keyValues({ role: "Consumer", enabled: true, ownerId, organizationId }, zone), ...onceToken() };
    },
    render: async (pageContext, form) => (
      <FormScreen form={form} title="Create a key" submit="Create key" back="/keys">
        {
          await keyFields(
            pageContext,
            form,
            "With none chosen, the key gets those that you, its role and its owner all hold.",
          )
        }
      </FormScreen>
    ),
    submit: (pageContext, form) =>
      onlyOnce(pageContext, form, async () => {
        const input = parseInput(newKey, await withOrganizationId(pageContext, form, keyInput(form, pageContext.zone)));
        return shownOnce(pageContext, "Key created", await createKey(pageContext.runtime, pageContext.caller, input));
      }),
  });

  formPage(app, {
    path: "/keys/:id/rotate",
    access: keyGeneration("Admin.ApiKeys.Edit"),
    reads: "Admin.ApiKeys.View",
    initial: async ({ runtime, caller, id }) => ({ name: (await getKey(runtime, caller, id)).name, ...onceToken() }),
    render: ({ id, caller }, form) => (
      <FormScreen
        form={form}
        title="Rotate key"
        lead={form.shown.text("name")}
        submit="Rotate key"
        back={`/keys/${id}`}
      >
        <p>The key gets a new secret. Its id, access, quota and history stay as they are.</p>
        <Select name="graceSeconds" label="The old secret" choices={GRACES} />
        {id === caller.principal.keyId && (
          <p class="banner warn">You signed in with this key. Your session ends when the old secret does.</p>
        )}
      </FormScreen>
    ),
    submit: (pageContext, form) =>
      onlyOnce(pageContext, form, async () => {
        const { graceSeconds } = parseInput(rotation, { graceSeconds: form.number("graceSeconds") });
        return shownOnce(
          pageContext,
          "Key rotated",
          await rotateKey(pageContext.runtime, pageContext.caller, pageContext.id, graceSeconds),
        );
      }),
  });
}
