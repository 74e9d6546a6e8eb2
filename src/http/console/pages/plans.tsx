import { parseInput } from "../../../base/errors.ts";
import { planIdField } from "../../../base/fields.ts";
import { countPlanMembers } from "../../../domain/billing/plan-lookups.ts";
import {
  addPlan,
  deletePlan,
  editPlan,
  getPlan,
  listPlans,
  type PlanRecord,
  planFields,
} from "../../../domain/billing/plans.ts";
import { administrator } from "../../../guard/access.ts";
import { Input } from "../../ui/fields.tsx";
import type { Form, FormValues } from "../../ui/form.ts";
import { describeQuota, describeRate } from "../../ui/limits.ts";
import { isOperator, type PageContext } from "../../ui/page-context.ts";
import { Card, Empty, formatCount, LinkButton, Muted, Name } from "../../ui/parts.tsx";
import { type Column, PagedTable, pageAsked } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { formPage, route } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { LimitFields, limitInput, limitValues } from "../ui/limit-fields.tsx";
import { Page } from "../ui/page.tsx";
import { controlsAt, rowControls } from "../ui/row-controls.tsx";
import { done } from "../web/notices.ts";
import { href } from "../web/paths.ts";
import { deletionPage } from "./deletion.tsx";

const LIST = "/plans";
const edit = administrator("Admin.Settings.Edit");
const newPlan = planFields.extend({ id: planIdField });

const COLUMNS: Column<PlanRecord>[] = [
  {
    label: "Name",
    kind: "wide",
    cell: ({ id, name }) => (
      <>
        <Name name={name} />
        <small>
          <code>{id}</code>
        </small>
      </>
    ),
  },
  { label: "Rate limit", cell: ({ rateLimit }) => describeRate(rateLimit) },
  { label: "Quota", cell: ({ quota }) => (quota ? describeQuota(quota) : <Muted>Unlimited</Muted>) },
  { label: "Most keys", kind: "number", cell: ({ maxKeys }) => (maxKeys ? formatCount(maxKeys) : <Muted>Any</Muted>) },
];

async function memberColumn({ runtime, caller }: PageContext, plans: PlanRecord[]): Promise<Column<PlanRecord>> {
  const members = await countPlanMembers(
    runtime,
    caller,
    plans.map(({ id }) => id),
  );
  return {
    label: "Organizations",
    kind: "number",
    cell: ({ id, name }) => (
      <a href={href("/organizations", { planId: id })}>
        {formatCount(members.get(id) ?? 0)}
        <span class="unseen"> on {name}</span>
      </a>
    ),
  };
}

async function plansPage(pageContext: PageContext) {
  const page = await listPlans(pageContext.runtime, pageAsked(pageContext));
  const members = pageContext.may("Admin.Organizations.View") ? [await memberColumn(pageContext, page.items)] : [];
  const controls = isOperator(pageContext)
    ? rowControls<PlanRecord>(pageContext, "Admin.Settings.Edit", ({ id, name }) => controlsAt(`${LIST}/${id}`, name))
    : [];
  const add = isOperator(pageContext) && (
    <LinkButton kind="primary" needs="Admin.Settings.Edit" to={href(`${LIST}/new`)}>
      Add plan
    </LinkButton>
  );
  return (
    <Page
      title="Plans"
      lead="The tiers that you sell. All of an organization's keys share its plan's limits."
      actions={add}
    >
      <Card>
        <PagedTable
          caption="Plans"
          page={page}
          columns={[...COLUMNS, ...members, ...controls]}
          empty={
            <Empty title="No plans yet">
              Add one for each tier, such as Free and Pro. Then put organizations on them.
            </Empty>
          }
        />
      </Card>
    </Page>
  );
}

function planForm({ id }: PageContext, form: Form) {
  return (
    <FormScreen
      form={form}
      title={id ? "Edit plan" : "Add a plan"}
      lead={id && "A change holds at once for every organization on this plan. Their use so far is kept."}
      submit="Save"
      back={LIST}
    >
      <div class="pair">
        <Input name="name" label="Name" hint="Customers see it in their portal." required maxlength={256} />
        {!id && (
          <Input
            name="id"
            label="Id"
            hint="Such as pro. Your code and the policy use it, and it cannot be changed."
            required
            maxlength={64}
          />
        )}
      </div>
      <LimitFields
        rateHint="Requests, for the whole organization."
        quotaHint="Units. Blank means unlimited, and 0 means prepaid only."
        leastQuota={0}
        rateIsRequired
      />
      <Input
        name="maxKeys"
        type="number"
        min="1"
        label="Most keys"
        hint="Revoked keys do not count. Blank means any number."
      />
    </FormScreen>
  );
}

function planInput(form: Form): Record<string, unknown> {
  return { name: form.text("name"), maxKeys: form.number("maxKeys") ?? null, ...limitInput(form) };
}

async function planValues({ runtime, id }: PageContext): Promise<FormValues> {
  const plan = await getPlan(runtime, id);
  return { name: plan.name, maxKeys: plan.maxKeys, ...limitValues(plan) };
}

export function mountPlans(app: App): void {
  const stored = { access: edit, reads: "Admin.Settings.View", initial: planValues } as const;

  route(app, "GET", LIST, administrator("Admin.Settings.View"), plansPage);
  formPage(app, {
    path: `${LIST}/new`,
    access: edit,
    initial: () => limitValues({}),
    render: planForm,
    submit: async ({ runtime, caller }, form) => {
      const plan = parseInput(newPlan, { id: form.text("id").trim(), ...planInput(form) });
      await addPlan(runtime, caller, plan.id, plan);
      return done(LIST, "saved");
    },
  });
  formPage(app, {
    ...stored,
    path: `${LIST}/:id/edit`,
    render: planForm,
    submit: async ({ runtime, caller, id }, form) => {
      await editPlan(runtime, caller, id, (plan) => parseInput(planFields, { ...plan, ...form.changes(planInput) }));
      return done(LIST, "saved");
    },
  });
  deletionPage(app, {
    ...stored,
    path: `${LIST}/:id/delete`,
    list: LIST,
    noun: "plan",
    warning: (record) =>
      `"${record.text("name")}" can be deleted once no organization is on it and no rule of the policy names it.`,
    remove: ({ runtime, caller, id }) => deletePlan(runtime, caller, id),
  });
}
