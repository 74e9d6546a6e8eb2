import { randomId } from "../../../../base/crypto.ts";
import { parseInput } from "../../../../base/errors.ts";
import { addCredits, creditPurchase } from "../../../../domain/billing/credits.ts";
import {
  createOrganization,
  deleteOrganization,
  getOrganization,
  newOrganization,
  type OrganizationRecord,
  organizationPatch,
  updateOrganization,
} from "../../../../domain/identity/organizations.ts";
import { administrator } from "../../../../guard/access.ts";
import { Checkbox, Input, Select, TextArea } from "../../../ui/fields.tsx";
import type { Form, FormValues } from "../../../ui/form.ts";
import { isOperator, type PageContext } from "../../../ui/page-context.ts";
import type { App } from "../../access.tsx";
import { formPage } from "../../routes.ts";
import { FormScreen } from "../../ui/form-screen.tsx";
import { LimitFields, limitInput, limitValues, metaInput, metaValue } from "../../ui/limit-fields.tsx";
import { NONE, planMenu } from "../../ui/menus.ts";
import { done } from "../../web/notices.ts";
import { deletionPage } from "../deletion.tsx";

const LIST = "/organizations";
const RARELY_SET = ["rateLimit.limit", "quota.limit", "meta"];
const edit = administrator("Admin.Organizations.Edit");

function organizationValues(record: Partial<OrganizationRecord>): FormValues {
  const { name, planId, externalId, enabled, meta } = record;
  return { name, planId, externalId, enabled, meta: metaValue(meta), ...limitValues(record) };
}

function organizationInput(form: Form): Record<string, unknown> {
  return {
    name: form.text("name"),
    planId: form.optional("planId") ?? null,
    externalId: form.optional("externalId") ?? null,
    enabled: form.checked("enabled"),
    meta: metaInput(form),
    ...limitInput(form),
  };
}

async function operatorFields(pageContext: PageContext, form: Form) {
  const plans = await planMenu(pageContext);
  return (
    <>
      <div class="pair">
        {plans ? (
          <Select name="planId" label="Plan" choices={[NONE, ...plans]} />
        ) : (
          <Input name="planId" label="Plan id" />
        )}
        <Input name="externalId" label="External id" hint="Its id in your own system. Usage reports carry it." />
      </div>
      <details open={RARELY_SET.some((name) => form.optional(name))}>
        <summary>Own limits and metadata</summary>
        <div class="stack">
          <LimitFields
            rateHint="Requests. Blank means the plan's."
            quotaHint="Units. Blank means the plan's, and 0 means prepaid only."
            leastQuota={0}
          />
          <TextArea name="meta" label="Metadata" hint="A JSON object of your own." rows={3} code />
        </div>
      </details>
      <Checkbox name="enabled" label="Enabled" hint="While this is off, all of its keys are refused." />
    </>
  );
}

async function organizationForm(pageContext: PageContext, form: Form) {
  const { id } = pageContext;
  return (
    <FormScreen
      form={form}
      title={id ? "Edit organization" : "Add an organization"}
      submit="Save"
      back={id ? `${LIST}/${id}` : LIST}
    >
      <Input name="name" label="Name" required maxlength={256} />
      {isOperator(pageContext) && (await operatorFields(pageContext, form))}
    </FormScreen>
  );
}

export function mountOrganizationEditing(app: App): void {
  const nameOf = async ({ runtime, caller, id }: PageContext) => ({
    name: (await getOrganization(runtime, caller, id)).name,
  });
  const stored = { access: edit, reads: "Admin.Organizations.View" } as const;

  formPage(app, {
    path: `${LIST}/new`,
    access: edit,
    initial: () => organizationValues({ enabled: true }),
    render: organizationForm,
    submit: async ({ runtime, caller }, form) => {
      const { id } = await createOrganization(runtime, caller, parseInput(newOrganization, organizationInput(form)));
      return done(`${LIST}/${id}`, "saved");
    },
  });
  formPage(app, {
    ...stored,
    path: `${LIST}/:id/edit`,
    // A caller in the organization is shown only the name, so the other fields must not look emptied.
    initial: async (pageContext) => {
      const { runtime, caller, id } = pageContext;
      return isOperator(pageContext)
        ? organizationValues(await getOrganization(runtime, caller, id))
        : nameOf(pageContext);
    },
    render: organizationForm,
    submit: async ({ runtime, caller, id }, form) => {
      await updateOrganization(runtime, caller, id, parseInput(organizationPatch, form.changes(organizationInput)));
      return done(`${LIST}/${id}`, "saved");
    },
  });
  formPage(app, {
    ...stored,
    path: `${LIST}/:id/credits`,
    // With a reference from the start, a form that is sent twice adds its credits once.
    initial: async (pageContext) => ({ ...(await nameOf(pageContext)), reference: `console-${randomId()}` }),
    render: ({ id }, form) => (
      <FormScreen
        form={form}
        title="Add credits"
        lead={form.shown.text("name")}
        submit="Add credits"
        back={`${LIST}/${id}`}
      >
        <p>Credits are used when the period's quota runs out. They never lapse, and cannot be taken back.</p>
        <div class="pair">
          <Input name="amount" type="number" min="1" label="Amount" hint="Units." required />
          <Input
            name="reference"
            label="Reference"
            hint="Such as a payment's id. A repeated one adds nothing."
            required
          />
        </div>
      </FormScreen>
    ),
    submit: async ({ runtime, caller, id }, form) => {
      const purchase = parseInput(creditPurchase, {
        amount: form.number("amount"),
        reference: form.optional("reference"),
      });
      return done(`${LIST}/${id}`, "credited", (await addCredits(runtime, caller, id, purchase)).credits);
    },
  });
  deletionPage(app, {
    ...stored,
    path: `${LIST}/:id/delete`,
    initial: nameOf,
    list: LIST,
    noun: "organization",
    warning: (record) =>
      `Every key in "${record.text("name")}" is deleted with it and stops working at once. This cannot be undone. Its usage stays on record.`,
    remove: ({ runtime, caller, id }) => deleteOrganization(runtime, caller, id),
  });
}
