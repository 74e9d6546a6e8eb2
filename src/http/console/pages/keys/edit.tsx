import { z } from "zod";
import { parseInput } from "../../../../base/errors.ts";
import { keyPatch, presentedKey } from "../../../../domain/keys/input.ts";
import { getKey } from "../../../../domain/keys/list.ts";
import { updateKey } from "../../../../domain/keys/manage.ts";
import { revokeAllKeys, revokeKey, revokeKeyByValue } from "../../../../domain/keys/revoke.ts";
import { administrator } from "../../../../guard/access.ts";
import { Input } from "../../../ui/fields.tsx";
import { SECRET_FIELD } from "../../../ui/form.ts";
import type { App } from "../../access.tsx";
import { formPage } from "../../routes.ts";
import { FormScreen } from "../../ui/form-screen.tsx";
import { done } from "../../web/notices.ts";
import { keyFields, keyInput, keyValues, withOrganizationId } from "./fields.tsx";

const revoke = administrator("Admin.ApiKeys.Revoke");

const PHRASE = "revoke all";
const confirmation = z.object({ confirm: z.literal(PHRASE, `Type "${PHRASE}" to go ahead.`) });
const keyValue = z.object({ [SECRET_FIELD]: presentedKey.min(1, "Paste the key.") });

export function mountKeyEditing(app: App): void {
  formPage(app, {
    path: "/keys/:id/edit",
    access: administrator("Admin.ApiKeys.Edit"),
    reads: "Admin.ApiKeys.View",
    initial: async ({ runtime, caller, id, zone }) => keyValues(await getKey(runtime, caller, id), zone),
    render: async (pageContext, form) => (
      <FormScreen
        form={form}
        title="Edit key"
        lead={form.shown.text("name")}
        submit="Save"
        back={`/keys/${pageContext.id}`}
      >
        {
          await keyFields(
            pageContext,
            form,
            "The key holds exactly these, whatever later happens to its role or owner.",
          )
        }
      </FormScreen>
    ),
    submit: async (pageContext, form) => {
      const { runtime, caller, id, zone } = pageContext;
      const altered = form.changes((values) => keyInput(values, zone));
      const changes = await withOrganizationId(pageContext, form, altered);
      await updateKey(runtime, caller, id, parseInput(keyPatch, changes));
      return done(`/keys/${id}`, "saved");
    },
  });

  formPage(app, {
    path: "/keys/:id/revoke",
    access: revoke,
    reads: "Admin.ApiKeys.View",
    initial: async ({ runtime, caller, id }) => ({ name: (await getKey(runtime, caller, id)).name }),
    render: ({ id, caller }, form) => (
      <FormScreen
        form={form}
        title="Revoke key"
        lead={form.shown.text("name")}
        submit="Revoke key"
        back={`/keys/${id}`}
        danger
      >
        <p>The key stops working at once, and this cannot be undone. To pause a key, disable it instead.</p>
        {id === caller.principal.keyId && (
          <p class="banner warn">You signed in with this key, so your session will end.</p>
        )}
      </FormScreen>
    ),
    submit: async ({ runtime, caller, id }) => {
      await revokeKey(runtime, caller, id);
      return done(`/keys/${id}`, "revoked");
    },
  });

  formPage(app, {
    path: "/keys/revoke",
    access: revoke,
    render: ({ may }, form) => (
      <FormScreen
        form={form}
        title="Revoke a key by its value"
        lead="For a key that has leaked, when you do not know whose it is."
        submit="Revoke key"
        back={may("Admin.ApiKeys.View") ? "/keys" : ""}
        danger
      >
        <Input
          name={SECRET_FIELD}
          type="password"
          label="Key"
          hint="It stops working at once, and this cannot be undone."
          required
        />
      </FormScreen>
    ),
    submit: async ({ runtime, caller, may }, form) => {
      const { secret } = parseInput(keyValue, { secret: form.text(SECRET_FIELD) });
      const { id } = await revokeKeyByValue(runtime, caller, secret);
      return done(may("Admin.ApiKeys.View") ? `/keys/${id}` : "/keys/revoke", "revoked");
    },
  });

  formPage(app, {
    path: "/keys/revoke-all",
    access: revoke,
    render: ({ caller }, form) => (
      <FormScreen form={form} title="Revoke all keys" submit="Revoke all keys" back="/keys" danger>
        <p>
          Every key{caller.principal.organizationId && " in your organization"} stops working at once, whatever filter
          the list had, and this cannot be undone. If you signed in with one of them, your session ends. The bootstrap
          key keeps working.
        </p>
        <Input name="confirm" label={`Type "${PHRASE}" to confirm`} required />
      </FormScreen>
    ),
    submit: async ({ runtime, caller }, form) => {
      parseInput(confirmation, { confirm: form.optional("confirm")?.toLowerCase() });
      return done("/keys", "revoked-all", await revokeAllKeys(runtime, caller));
    },
  });
}
