import { z } from "zod";
import { BUILT_IN_LIMITS, type RateLimit } from "../../../../base/access.ts";
import { fail, invalidField, parseInput, RefusalError } from "../../../../base/errors.ts";
import { CONFIG_NAME, rateLimitField } from "../../../../base/fields.ts";
import type { Policy } from "../../../../domain/policy/document.ts";
import { Input } from "../../../ui/fields.tsx";
import type { Form } from "../../../ui/form.ts";
import type { App } from "../../../ui/page-routes.ts";
import { changePage, proposalOf } from "./change-page.tsx";
import { LABELS } from "./review.tsx";

const PATH = "/policy/limits";
const NOT_FOUND = "The policy has no limit with this name.";

const namedLimit = rateLimitField.extend({
  name: z.string().regex(CONFIG_NAME, "must be up to 64 letters, digits and . _ -"),
});

function limitsOf({ limits = {} }: Policy): Map<string, RateLimit> {
  return new Map(Object.entries(limits));
}

function requireLimit(policy: Policy, name: string): RateLimit {
  return limitsOf(policy).get(name) ?? fail("not_found", NOT_FOUND);
}

/** The numbers of the rules that are charged to a limit. */
export function rulesUsing({ rules }: Policy, name: string): number[] {
  return rules.flatMap(({ rateLimit }, index) => (rateLimit === name ? index + 1 : []));
}

function withoutLimit(policy: Policy, name: string | undefined): Map<string, RateLimit> {
  const limits = limitsOf(policy);
  if (name !== undefined && !limits.delete(name)) fail("not_found", NOT_FOUND);
  return limits;
}

/** Rules follow their limit to its new name. */
function withLimit(policy: Policy, form: Form, oldName?: string) {
  const given = {
    name: form.text("name").trim(),
    limit: form.number("limit"),
    windowSeconds: form.number("windowSeconds"),
  };
  const { name, ...rate } = parseInput(namedLimit, given);
  const limits = withoutLimit(policy, oldName);
  if (limits.has(name)) throw new RefusalError(invalidField("name", "another limit has this name"));
  const rules = policy.rules.map((rule) =>
    oldName && rule.rateLimit === oldName ? { ...rule, rateLimit: name } : rule,
  );
  return proposalOf({ limits: Object.fromEntries(limits.set(name, rate)), rules });
}

function fields() {
  return (
    <>
      <Input name="name" label="Name" placeholder="search" hint="A rule picks its limit by this name." required />
      <div class="pair">
        <Input name="limit" label={LABELS.limit} type="number" min="1" required />
        <Input name="windowSeconds" label={LABELS.windowSeconds} type="number" min="1" required />
      </div>
    </>
  );
}

export function mountLimits(app: App): void {
  changePage(app, {
    path: `${PATH}/new`,
    title: "Add a named limit",
    initial: () => ({ windowSeconds: 60 }),
    fields,
    propose: (policy, form) => withLimit(policy, form),
  });
  changePage(app, {
    path: `${PATH}/:id/edit`,
    title: "Edit a named limit",
    initial: (policy, { id }) => ({ name: id, ...requireLimit(policy, id) }),
    fields,
    propose: (policy, form, { id }) => withLimit(policy, form, id),
  });
  changePage(app, {
    path: `${PATH}/:id/delete`,
    title: "Delete this limit?",
    save: "Delete limit",
    propose: (policy, _, { id }) => {
      const limits = withoutLimit(policy, id);
      const [user] = BUILT_IN_LIMITS.some((name) => name === id) ? [] : rulesUsing(policy, id);
      if (user) fail("conflict", `Rule ${user} uses this limit. Give it another first.`);
      return proposalOf({ ...policy, limits: limits.size > 0 ? Object.fromEntries(limits) : undefined });
    },
  });
}
