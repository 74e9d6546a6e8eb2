import { type Reencryption, reencryptSecrets } from "../../../domain/secrets/provider-configs.ts";
import { administrator } from "../../../guard/access.ts";
import { Chips, plural } from "../../ui/parts.tsx";
import type { App } from "../access.tsx";
import { formPage } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { Page } from "../ui/page.tsx";

export const REENCRYPT_PATH = "/provider-configs/reencrypt";
const TITLE = "Re-encrypt secrets";

function Outcome({ reencrypted, unreadable }: Reencryption) {
  return (
    <Page title={TITLE} narrow>
      <div class="card padded stack">
        <p class={unreadable.length > 0 ? "banner warn" : "banner good"} role="status">
          {`Re-encrypted ${plural(reencrypted, "secret")}. `}
          {unreadable.length > 0
            ? `Neither key opens ${plural(unreadable.length, "secret")}. Set the right SECRETS_KEY_PREVIOUS and try again, or replace each of these.`
            : "Every secret is now under SECRETS_KEY, so you can remove SECRETS_KEY_PREVIOUS."}
        </p>
        {unreadable.length > 0 && <Chips names={unreadable} />}
      </div>
    </Page>
  );
}

export function mountReencrypt(app: App): void {
  formPage(app, {
    path: REENCRYPT_PATH,
    access: administrator("Admin.Settings.Edit"),
    render: ({ runtime }, form) => (
      <FormScreen form={form} title={TITLE} submit="Re-encrypt" back="/provider-configs">
        <p>
          To change the key that encrypts stored secrets, move its value to <code>SECRETS_KEY_PREVIOUS</code> and put a
          new one in <code>SECRETS_KEY</code>. Then re-encrypt here. Requests keep working throughout.
        </p>
        {!runtime.settings.previousSecretsKey && (
          <p class="banner info">SECRETS_KEY_PREVIOUS is not set, so this only checks that every secret can be read.</p>
        )}
      </FormScreen>
    ),
    submit: async ({ runtime, caller }) => <Outcome {...(await reencryptSecrets(runtime, caller))} />,
  });
}
