import { invalidField, RefusalError } from "../../../../base/errors.ts";
import type { Policy } from "../../../../domain/policy/document.ts";
import { KeyFileError, parseJsonText } from "../../../../import-files/index.ts";
import { TextArea } from "../../../ui/fields.tsx";
import type { App } from "../../../ui/page-routes.ts";
import { changePage, describePlace, proposalOf } from "./change-page.tsx";

const HINT =
  "A rule has a path, and may have methods, public, role, scopes, plans, rateLimit, cost, meter, stream, pathFields, inject and description. " +
  "upstream picks a name from the UPSTREAMS setting, stripPrefix removes the front of the path, and timeoutSeconds sets how long to wait for the upstream. keyQuery names a query value that may carry the key.";

/** One rule on each line, since their order is what matters. */
function layOut({ limits, rules }: Policy): string {
  const oneLine = (value: unknown): string => JSON.stringify(value, null, 1).replace(/\n */g, " ");
  const lines = rules.map((rule) => `    ${oneLine(rule)}`).join(",\n");
  return `{\n${limits ? `  "limits": ${oneLine(limits)},\n` : ""}  "rules": [\n${lines}\n  ]\n}\n`;
}

function readJson(text: string): unknown {
  try {
    return parseJsonText(text);
  } catch (error) {
    throw error instanceof KeyFileError ? new RefusalError(invalidField("document", error.message)) : error;
  }
}

export function mountJsonEditor(app: App): void {
  changePage(app, {
    path: "/policy/edit",
    title: "Edit the policy as JSON",
    wide: true,
    initial: (policy) => ({ document: layOut(policy) }),
    fields: () => <TextArea name="document" label="Policy, as JSON" hint={HINT} rows={18} code />,
    propose: (_, form) => proposalOf(readJson(form.text("document"))),
    place: (error) =>
      error.field === "document" ? error : { field: "document", message: `${describePlace(error)}: ${error.message}` },
  });
}
