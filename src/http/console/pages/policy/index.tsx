import type { Policy, PolicyRule } from "../../../../domain/policy/document.ts";
import { evaluatePolicy, type PolicyMatch } from "../../../../domain/policy/evaluate.ts";
import { shadowedRules } from "../../../../domain/policy/reach.ts";
import { USUAL_METHODS } from "../../../../domain/policy/request-sets.ts";
import { readPolicy } from "../../../../domain/policy/store.ts";
import { administrator } from "../../../../guard/access.ts";
import { splitTarget } from "../../../../guard/auth-request.ts";
import { Input, Select } from "../../../ui/fields.tsx";
import { QueryForm } from "../../../ui/forms.tsx";
import type { PageContext } from "../../../ui/page-context.ts";
import type { App } from "../../../ui/page-routes.ts";
import { Card, LinkButton } from "../../../ui/parts.tsx";
import { route } from "../../routes.ts";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { mountJsonEditor } from "./json-editor.tsx";
import { mountLimits } from "./limits.tsx";
import { mountRules } from "./rules.tsx";
import { LimitsCard, RulesCard } from "./tables.tsx";
import { mountVersions, recentVersionsCard } from "./versions.tsx";

function describeNeeds({ public: open, role, scopes = [], plans }: PolicyRule): string {
  if (open) return "It needs no key.";
  const key = role ? `a key with at least the ${role} role` : "a valid key";
  const plan = plans ? `, on the plan ${plans.join(" or ") || "that no customer has"}` : "";
  return `It needs ${key}${scopes.length > 0 ? `, holding ${scopes.join(", ")}` : ""}${plan}.`;
}

function Verdict({ match, policy }: { match: PolicyMatch; policy: Policy }) {
  if (match.kind !== "matched") {
    return (
      <p class="banner bad" role="status">
        {match.kind === "unmatched"
          ? "No rule covers this request, so it is refused with 403."
          : `This request is refused with 400. ${match.refusal.detail}`}
      </p>
    );
  }
  const rules = match.indexes.map((index) => `${index + 1} (${policy.rules[index]?.path})`);
  return (
    <p class="banner info" role="status">
      <strong>
        {rules.length > 1
          ? `This request can be read in different ways, so rules ${rules.join(" and ")} all apply.`
          : `Rule ${rules[0]} decides.`}
      </strong>{" "}
      {describeNeeds(match.rule)}
    </p>
  );
}

async function policyPage(pageContext: PageContext) {
  const { runtime, query, may } = pageContext;
  const [stored, versions] = await Promise.all([readPolicy(runtime), recentVersionsCard(pageContext)]);
  const { policy } = stored;
  const target = query.optional("path");
  const method = query.optional("method")?.toUpperCase() ?? "GET";
  const match = target === undefined ? undefined : evaluatePolicy(stored, method, splitTarget(target).path);
  const editable = may("Admin.Settings.Edit");
  const actions = editable && (
    <>
      <LinkButton to={href("/policy/edit")}>Edit as JSON</LinkButton>
      <LinkButton kind="primary" to={href("/policy/rules/new")}>
        Add rule
      </LinkButton>
    </>
  );
  return (
    <Page
      title="Policy"
      lead="The first rule that matches a request decides. With no match, it is refused."
      actions={actions}
    >
      <Card title="Test a request">
        <QueryForm form={query} submit="Test" alwaysOpen>
          <Select name="method" label="Method" choices={USUAL_METHODS} />
          <Input
            name="path"
            label="Path"
            placeholder="/orders/42"
            hint="A path of your API. Keyward's own routes do not go by the policy."
            required
          />
        </QueryForm>
        {match && <Verdict match={match} policy={policy} />}
      </Card>
      <RulesCard
        policy={policy}
        editable={editable}
        deciding={match?.kind === "matched" ? match.indexes : []}
        shadowed={shadowedRules(stored).found.map(({ index }) => index)}
      />
      <LimitsCard policy={policy} editable={editable} />
      {versions}
    </Page>
  );
}

export function mountPolicy(app: App): void {
  route(app, "GET", "/policy", administrator("Admin.Settings.View"), policyPage);
  mountJsonEditor(app);
  mountRules(app);
  mountLimits(app);
  mountVersions(app);
}
