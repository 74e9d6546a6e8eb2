import { type FieldError, invalidField, invalidFields, parseInput, RefusalError } from "../../../base/errors.ts";
import { type Policy, policyDocument } from "../../../domain/policy/document.ts";
import { readPolicy, savePolicy } from "../../../domain/policy/store.ts";
import { administrator } from "../../../guard/access.ts";
import { KeyFileError, parseJsonText } from "../../../import-files/index.ts";
import { Checkbox, TextArea } from "../../ui/fields.tsx";
import { Form } from "../../ui/form.ts";
import { Hidden } from "../../ui/forms.tsx";
import type { App } from "../access.tsx";
import { route, submission } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { done } from "../web/notices.ts";
import { href } from "../web/paths.ts";

const PATH = "/policy/edit";

/** One rule on each line, since their order is what matters. */
function layOut({ limits, rules }: Policy): string {
  const oneLine = (value: unknown): string => JSON.stringify(value, null, 1).replace(/\n */g, " ");
  const lines = rules.map((rule) => `    ${oneLine(rule)}`).join(",\n");
  return `{\n${limits ? `  "limits": ${oneLine(limits)},\n` : ""}  "rules": [\n${lines}\n  ]\n}\n`;
}

/** Counts rules from 1, as the policy page does. */
function placeOf({ field }: FieldError): string {
  return field.replace(/^rules\.(\d+)(\.?)/, (_, index, dot) => `Rule ${Number(index) + 1}${dot && ", "}`);
}

/** Any fault is put on the one field that holds the document. */
function readDocument(text: string): Policy {
  try {
    return parseInput(policyDocument, parseJsonText(text));
  } catch (error) {
    if (error instanceof KeyFileError) throw new RefusalError(invalidField("document", error.message));
    if (!(error instanceof RefusalError)) throw error;
    const { errors, detail } = error.refusal;
    const messages = errors?.map((fault) => `${placeOf(fault)}: ${fault.message}`) ?? [detail];
    throw new RefusalError(invalidFields(messages.map((message) => ({ field: "document", message }))));
  }
}

function editor(form: Form) {
  const hint =
    "A rule has a path, and may have methods, public, role, scopes, rateLimit, stream, pathFields, inject and description. " +
    "upstream picks a name from the UPSTREAMS setting, stripPrefix removes the front of the path, and timeoutSeconds sets how long to wait for the upstream. keyQuery names a query value that may carry the key.";
  return (
    <FormScreen form={form} title="Edit policy" submit="Save policy" back="/policy" wide multipart>
      <Hidden values={[["etag", form.text("etag")]]} />
      <TextArea name="document" label="Policy, as JSON" hint={hint} rows={18} code />
      {form.refusal?.code === "conflict" && (
        <>
          <p>
            <a href={href(PATH)} target="_blank" rel="noopener">
              Open the present policy in a new tab
            </a>{" "}
            to compare it with yours.
          </p>
          <Checkbox name="overwrite" label="Replace it with mine" />
        </>
      )}
    </FormScreen>
  );
}

export function mountPolicyEditor(app: App): void {
  // Not a formPage, which would post a second copy of a document that may be near the size limit.
  route(
    app,
    "GET",
    PATH,
    { role: "Administrator", scopes: ["Admin.Settings.Edit", "Admin.Settings.View"] },
    async ({ runtime }) => {
      const { policy, etag } = await readPolicy(runtime);
      return editor(Form.of({ document: layOut(policy), etag }));
    },
  );
  submission(app, {
    path: PATH,
    access: administrator("Admin.Settings.Edit"),
    render: (_, form) => editor(form),
    submit: async ({ runtime, caller }, form) => {
      const ifMatch = form.checked("overwrite") ? undefined : form.text("etag");
      await savePolicy(runtime, caller, readDocument(form.text("document")), ifMatch);
      return done("/policy", "saved");
    },
  });
}
