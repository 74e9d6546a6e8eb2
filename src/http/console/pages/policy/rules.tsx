import { type FieldError, fail, invalidField, RefusalError } from "../../../../base/errors.ts";
import type { Policy, PolicyRule } from "../../../../domain/policy/document.ts";
import { type Choice, Select } from "../../../ui/fields.tsx";
import type { Form, FormValues } from "../../../ui/form.ts";
import { Hidden } from "../../../ui/forms.tsx";
import type { PageContext } from "../../../ui/page-context.ts";
import type { App } from "../../../ui/page-routes.ts";
import { changePage, proposalOf } from "./change-page.tsx";
import { ruleFields, ruleOf, valuesOf } from "./rule-fields.tsx";

const PATH = "/policy/rules";

function ruleAsked({ rules }: Policy, { id }: PageContext): PolicyRule {
  return rules[Number(id) - 1] ?? fail("not_found", "The policy has no rule with this number.");
}

/** A rule has no id, and its number changes when someone else saves. So a form carries the rule that it opened. */
function opened(policy: Policy, pageContext: PageContext): FormValues {
  return { opened: JSON.stringify(ruleAsked(policy, pageContext)), openedAt: Number(pageContext.id) - 1 };
}

/** Where the form's rule is now, or -1. */
function indexOfOpened({ rules }: Policy, form: Form): number {
  const isOpened = (rule: PolicyRule | undefined) => JSON.stringify(rule) === form.text("opened");
  const index = form.number("openedAt") ?? -1;
  return isOpened(rules[index]) ? index : rules.findIndex(isOpened);
}

function requireOpened(policy: Policy, form: Form): number {
  const index = indexOfOpened(policy, form);
  if (index >= 0) return index;
  return fail(
    "conflict",
    "Someone has changed or deleted this rule since you opened it, so nothing was saved. Open it again from the policy.",
  );
}

/** Where the form's rule is to go. */
function destinationOf(policy: Policy, form: Form): number {
  const others = policy.rules.length - (form.checked("opened") ? 1 : 0);
  const position = form.number("position");
  return Math.min(others, position === undefined ? Math.max(0, indexOfOpened(policy, form)) : position - 1);
}

function withRule(policy: Policy, form: Form, rule: unknown, leaving?: number) {
  const destination = destinationOf(policy, form);
  if (!Number.isInteger(destination) || destination < 0) {
    throw new RefusalError(invalidField("position", "must be a whole number from 1"));
  }
  const others: unknown[] = policy.rules.filter((_, index) => index !== leaving);
  return proposalOf({ ...policy, rules: others.toSpliced(destination, 0, rule) });
}

function placeOnField({ field, message }: FieldError, policy: Policy, form: Form): FieldError | undefined {
  const own = `rules.${destinationOf(policy, form)}.`;
  if (!field.startsWith(own)) return undefined;
  const [name = "", header] = field.slice(own.length).split(/\.(.*)/);
  return { field: name, message: name === "inject" && header ? `${header} ${message}` : message };
}

function Position({ policy, form }: { policy: Policy; form: Form }) {
  const present = indexOfOpened(policy, form);
  const others = [...policy.rules.entries()].filter(([index]) => index !== present);
  const labels = ["First", ...others.map(([index, { path }]) => `After rule ${index + 1} (${path})`)];
  const choices = labels.map(
    (label, index): Choice => (index === present ? ["", `Where it is, as rule ${index + 1}`] : [`${index + 1}`, label]),
  );
  return (
    <>
      <Hidden values={Object.entries(form.pick("opened", "openedAt"))} />
      <Select
        name="position"
        label="Position"
        choices={choices}
        hint="The first rule that matches a request decides."
      />
    </>
  );
}

async function fields(policy: Policy, form: Form, pageContext: PageContext) {
  return (
    <>
      {await ruleFields(policy, pageContext)}
      <Position policy={policy} form={form} />
    </>
  );
}

export function mountRules(app: App): void {
  changePage(app, {
    path: `${PATH}/new`,
    title: "Add a rule",
    fields,
    propose: (policy, form) => withRule(policy, form, ruleOf(form)),
    place: placeOnField,
  });
  changePage(app, {
    path: `${PATH}/:id/edit`,
    title: "Edit a rule",
    initial: (policy, pageContext) => ({ ...valuesOf(ruleAsked(policy, pageContext)), ...opened(policy, pageContext) }),
    fields,
    propose: (policy, form) => withRule(policy, form, ruleOf(form), requireOpened(policy, form)),
    place: placeOnField,
  });
  changePage(app, {
    path: `${PATH}/:id/move`,
    title: "Move a rule",
    initial: opened,
    fields: (policy, form) => (
      <>
        <p>
          The rule for <code>{policy.rules[indexOfOpened(policy, form)]?.path}</code>
        </p>
        <Position policy={policy} form={form} />
      </>
    ),
    propose: (policy, form) => {
      const index = requireOpened(policy, form);
      return withRule(policy, form, policy.rules[index], index);
    },
  });
  changePage(app, {
    path: `${PATH}/:id/delete`,
    title: "Delete this rule?",
    save: "Delete rule",
    initial: opened,
    propose: (policy, form) => proposalOf({ ...policy, rules: policy.rules.toSpliced(requireOpened(policy, form), 1) }),
  });
}
