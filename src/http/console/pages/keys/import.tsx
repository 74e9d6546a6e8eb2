import { ROLES } from "../../../../base/access.ts";
import { describeRowCount } from "../../../../base/import-cost.ts";
import { INPUT_LIMITS } from "../../../../base/input-limits.ts";
import { toIso } from "../../../../base/time.ts";
import type { KeyImport } from "../../../../domain/keys/import.ts";
import { statusOf } from "../../../../domain/keys/record.ts";
import { administrator, keyGeneration } from "../../../../guard/access.ts";
import { Checkbox, type Choice, Input, Select } from "../../../ui/fields.tsx";
import type { Form } from "../../../ui/form.ts";
import { Hidden, PostForm } from "../../../ui/forms.tsx";
import { StatusBadge } from "../../../ui/key-status.tsx";
import { Card, Chips, formatCount, Muted, plural, Time } from "../../../ui/parts.tsx";
import { type Column, Table } from "../../../ui/table.tsx";
import type { App } from "../../access.tsx";
import { formPage, submission } from "../../routes.ts";
import { Page } from "../../ui/page.tsx";
import { done } from "../../web/notices.ts";
import { href } from "../../web/paths.ts";
import { type FileImport, holdingUpload, importFile, OPTION_NAMES } from "./import-file.ts";

const PREVIEW_PATH = "/keys/import";
const CONFIRM_PATH = "/keys/import/confirm";
/** A newly chosen file, and the one before it in base64. */
const MAX_BODY_BYTES = 2.5 * INPUT_LIMITS.importBodyBytes;

const DEFAULT_ROLES: Choice[] = [["", "Automatic"], ...ROLES];

const DATE_ORDERS: Choice[] = [
  ["", "Detect"],
  ["dmy", "Day, then month"],
  ["mdy", "Month, then day"],
];

const COLUMNS: Column<KeyImport["keys"][number] & { row?: number }>[] = [
  { label: "Row", kind: "ordinal", cell: ({ row }) => row },
  { label: "Name", kind: "wide", cell: ({ name }) => name ?? <Muted>Named after its hash</Muted> },
  {
    label: "Status",
    cell: ({ revokedAt = null, expiresAt = null, enabled = true }) => (
      <StatusBadge
        record={{ status: statusOf({ revokedAt, expiresAt, enabled }, Date.now()), expiresAt: toIso(expiresAt) }}
        activity={{ quota: null, organization: null }}
      />
    ),
  },
  { label: "Role", cell: ({ role }) => role },
  { label: "Scopes", kind: "text", cell: ({ scopes = [] }) => <Chips names={scopes} none="The role's" /> },
  { label: "Expires", cell: ({ expiresAt = null }) => <Time at={toIso(expiresAt)} /> },
];

function Preview({ form, preview: { file, input, result } }: { form: Form; preview: FileImport }) {
  // A form of its own, so that what is imported is what was previewed, whatever is changed above.
  const confirm = result.imported > 0 && (
    <form method="post" action={href(CONFIRM_PATH)} enctype="multipart/form-data">
      <Hidden values={Object.entries(form.pick("file", "fileName", ...OPTION_NAMES))} />
      <button type="submit" class="button primary">
        Import {plural(result.imported, "key")}
      </button>
    </form>
  );
  return (
    <Card title="Preview" aside={confirm}>
      <div class="padded stack">
        <p role="status">
          {`${formatCount(result.imported)} to import, ${formatCount(result.skipped)} already present. `}
          Read in the <code>{file.layout}</code> layout. Nothing has been written.
        </p>
        <p>{describeRowCount(result.rowsToWrite ?? 0)}</p>
        {file.warnings.map((warning) => (
          <p class="banner warn">{warning}</p>
        ))}
      </div>
      <Table
        caption="Keys in the file"
        columns={COLUMNS}
        rows={input.keys.map((key, index) => ({
          role: input.defaultRole ?? "Consumer",
          ...key,
          row: file.rows[index],
        }))}
      />
    </Card>
  );
}

async function importPage(sent: Form, preview?: FileImport) {
  const form = await holdingUpload(sent);
  const held = form.optional("file") && form.text("fileName");
  return (
    <Page
      title="Import keys"
      lead="Bring in another system's key hashes, and its clients keep the keys that they have."
    >
      <div class="card padded">
        <PostForm form={form} action={href(PREVIEW_PATH)} multipart>
          <Hidden values={Object.entries(form.pick("file", "fileName"))} />
          <Input
            name="file"
            type="file"
            label="Export file"
            hint={held ? `Using ${held}, unless you choose another.` : "CSV or JSON, up to 1,000 keys and 2 MB."}
            required={!held}
          />
          <div class="pair">
            <Select
              name="defaultRole"
              label="Default role"
              hint="For rows that name none. Automatic is Consumer, or Administrator if the export predates roles."
              choices={DEFAULT_ROLES}
            />
            <Input name="encoding" label="Encoding" placeholder="Detect" hint="Such as windows-1250 or shift_jis." />
            <Select name="dateOrder" label="Date order" hint="For dates such as 01/02/2030." choices={DATE_ORDERS} />
          </div>
          <Checkbox name="literalQuotes" label="Quotation marks are ordinary characters in this file" />
          <div class="actions">
            <button type="submit" class={preview ? "button" : "button primary"}>
              Preview
            </button>
          </div>
        </PostForm>
      </div>
      {preview && <Preview form={form} preview={preview} />}
    </Page>
  );
}

export function mountKeyImport(app: App): void {
  const shared = { maxBodyBytes: MAX_BODY_BYTES, render: (_: unknown, form: Form) => importPage(form) };
  formPage(app, {
    ...shared,
    path: PREVIEW_PATH,
    // A preview writes nothing, so it is not charged to key_generation.
    access: administrator("Admin.ApiKeys.Create"),
    submit: async (pageContext, form) => importPage(form, await importFile(pageContext, form, true)),
  });
  submission(app, {
    ...shared,
    path: CONFIRM_PATH,
    access: keyGeneration("Admin.ApiKeys.Create"),
    submit: async (pageContext, form) =>
      done("/keys", "imported", (await importFile(pageContext, form, false)).result.imported),
  });
}
