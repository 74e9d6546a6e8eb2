import { z } from "zod";
import { parseInput } from "../../../base/errors.ts";
import { addressField } from "../../../base/fields.ts";
import type { Settings } from "../../../base/settings.ts";
import type { FilterResult } from "../../../domain/network/filter.ts";
import {
  type AddressCheck,
  checkAddress,
  createIpRule,
  deleteIpRule,
  getIpRule,
  type IpRuleRecord,
  ipRulePatch,
  listIpRules,
  newIpRule,
  updateIpRule,
} from "../../../domain/network/ip-rules.ts";
import { administrator } from "../../../guard/access.ts";
import { Checkbox, Input, LockOutOverride, Select } from "../../ui/fields.tsx";
import type { Form } from "../../ui/form.ts";
import { QueryForm } from "../../ui/forms.tsx";
import type { PageContext } from "../../ui/page-context.ts";
import { Badge, Card, Empty, LinkButton, Time } from "../../ui/parts.tsx";
import { type Column, PagedTable, pageAsked } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { formPage, route } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { Page } from "../ui/page.tsx";
import { controlsAt, rowControls } from "../ui/row-controls.tsx";
import { done } from "../web/notices.ts";
import { href } from "../web/paths.ts";
import { deletionPage } from "./deletion.tsx";

const LIST = "/ip-rules";
const edit = administrator("Admin.Security.Edit");

const REASONS: Record<string, string> = {
  filter_disabled: "IP filtering is off.",
  deny_rule: "It is covered by the deny rule",
  allow_rule: "It is covered by the allow rule",
  private_range: "No rule covers it, and private ranges are admitted.",
  permissive_mode: "No rule covers it, and the mode is permissive.",
  restrictive_mode: "No allow rule covers it, and the mode is restrictive.",
} satisfies Record<FilterResult["reason"], string>;

const COLUMNS: Column<IpRuleRecord>[] = [
  { label: "Range", cell: ({ cidr }) => <code>{cidr}</code> },
  { label: "Action", cell: ({ action }) => <Badge tone={action === "allow" ? "good" : "bad"}>{action}</Badge> },
  { label: "Enabled", cell: ({ enabled }) => (enabled ? "Yes" : "No") },
  { label: "Description", kind: "wide", cell: ({ description }) => description },
  { label: "Created", cell: ({ createdAt }) => <Time at={createdAt} as="date" /> },
];

function describeMode({ ipFilter }: Settings): string {
  if (!ipFilter.enabled) return "IP_FILTERING_ENABLED is false, so no rule has any effect.";
  return ipFilter.mode === "permissive"
    ? "The mode is permissive: every address is admitted unless a rule denies it."
    : "The mode is restrictive: an address needs an allow rule, and a deny always wins.";
}

function AddressVerdict({ ip, allowed, reason, rule }: AddressCheck) {
  return (
    <p class={`banner ${allowed ? "good" : "bad"}`} role="status">
      <strong>{`${ip} is ${allowed ? "allowed" : "blocked"}.`}</strong> {REASONS[reason]}
      {rule && ` ${rule.cidr}${rule.description ? ` (${rule.description})` : ""}.`}
    </p>
  );
}

async function rulesPage(pageContext: PageContext) {
  const { runtime, query, caller } = pageContext;
  const check = () => checkAddress(runtime, parseInput(z.object({ ip: addressField }), query.pick("ip")).ip);
  const [page, { form, result }] = await Promise.all([
    listIpRules(runtime, pageAsked(pageContext)),
    query.lookUp(() => (query.optional("ip") ? check() : undefined)),
  ]);
  const controls = rowControls<IpRuleRecord>(pageContext, "Admin.Security.Edit", ({ id, cidr }) =>
    controlsAt(`${LIST}/${id}`, cidr),
  );
  const add = (
    <LinkButton kind="primary" needs="Admin.Security.Edit" to={href(`${LIST}/new`)}>
      Add rule
    </LinkButton>
  );
  return (
    <Page title="IP rules" lead={describeMode(runtime.settings)} actions={add}>
      <Card title="Test an address">
        <QueryForm form={form} submit="Test" alwaysOpen>
          <Input
            name="ip"
            label="Address"
            hint={`Yours is ${caller.client.address.text}. The test also covers ranges in the settings.`}
            required
          />
        </QueryForm>
        {result && <AddressVerdict {...result} />}
      </Card>
      <Card title="Rules">
        <PagedTable
          caption="IP rules"
          page={page}
          columns={[...COLUMNS, ...controls]}
          empty={
            <Empty title="No stored rules">Add a deny rule to shut out a network, or an allow rule to admit one.</Empty>
          }
        />
      </Card>
    </Page>
  );
}

function ruleForm(title: string, form: Form) {
  return (
    <FormScreen form={form} title={title} submit="Save" back={LIST}>
      <div class="pair">
        <Input name="cidr" label="Address or range" placeholder="192.0.2.0/24" required />
        <Select name="action" label="Action" choices={["deny", "allow"]} />
      </div>
      <Input name="description" label="Description" maxlength={500} />
      <Checkbox name="enabled" label="Enabled" />
      <LockOutOverride />
    </FormScreen>
  );
}

function ruleInput(form: Form): Record<string, unknown> {
  return {
    cidr: form.text("cidr").trim(),
    action: form.text("action"),
    description: form.optional("description") ?? null,
    enabled: form.checked("enabled"),
  };
}

export function mountIpRules(app: App): void {
  const stored = {
    access: edit,
    reads: "Admin.Security.View",
    initial: ({ runtime, id }: PageContext) => getIpRule(runtime, id),
  } as const;

  route(app, "GET", LIST, administrator("Admin.Security.View"), rulesPage);
  formPage(app, {
    path: `${LIST}/new`,
    access: edit,
    initial: () => ({ enabled: true }),
    render: (_, form) => ruleForm("Add an IP rule", form),
    submit: async ({ runtime, caller }, form) => {
      await createIpRule(runtime, caller, parseInput(newIpRule, ruleInput(form)), form.checked("force"));
      return done(LIST, "saved");
    },
  });
  formPage(app, {
    ...stored,
    path: `${LIST}/:id/edit`,
    render: (_, form) => ruleForm("Edit IP rule", form),
    submit: async ({ runtime, caller, id }, form) => {
      await updateIpRule(runtime, caller, id, parseInput(ipRulePatch, form.changes(ruleInput)), form.checked("force"));
      return done(LIST, "saved");
    },
  });
  deletionPage(app, {
    ...stored,
    path: `${LIST}/:id/delete`,
    list: LIST,
    noun: "rule",
    warning: (record) => `The ${record.text("action")} rule for ${record.text("cidr")} stops applying at once.`,
    remove: ({ runtime, caller, id }, form) => deleteIpRule(runtime, caller, id, form.checked("force")),
  });
}
