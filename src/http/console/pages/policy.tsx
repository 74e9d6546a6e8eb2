import type { Policy, PolicyRule } from "../../../domain/policy/document.ts";
import { evaluatePolicy, type PolicyMatch } from "../../../domain/policy/evaluate.ts";
import { readPolicy } from "../../../domain/policy/store.ts";
import { administrator } from "../../../guard/access.ts";
import { splitTarget } from "../../../guard/auth-request.ts";
import { Input, Select } from "../../ui/fields.tsx";
import { QueryForm } from "../../ui/forms.tsx";
import type { PageContext } from "../../ui/page-context.ts";
import { Badge, Card, Chips, Empty, Facts, formatCount, LinkButton, plural } from "../../ui/parts.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { route } from "../routes.ts";
import { Page } from "../ui/page.tsx";
import { href } from "../web/paths.ts";

type NumberedRule = PolicyRule & { number: number; decides: boolean };

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];

function extrasOf(rule: PolicyRule): string[] {
  const { upstream, stripPrefix, timeoutSeconds, keyQuery, stream, rateLimit, pathFields = [], inject = {} } = rule;
  return [
    ...(upstream ? [`upstream ${upstream}`] : []),
    ...(stripPrefix ? [`strips ${stripPrefix}`] : []),
    ...(timeoutSeconds ? [`waits ${timeoutSeconds} s`] : []),
    ...(keyQuery ? [`key in ?${keyQuery}=`] : []),
    ...(stream ? ["stream"] : []),
    ...(rateLimit ? [`limit ${rateLimit}`] : []),
    ...pathFields.map((field) => `checks ${field}`),
    ...Object.keys(inject).map((header) => `sets ${header}`),
  ];
}

const COLUMNS: Column<NumberedRule>[] = [
  {
    label: "Rule",
    kind: "ordinal",
    cell: ({ number, decides }) => (
      <>
        {number} {decides && <Badge tone="info">decides</Badge>}
      </>
    ),
  },
  {
    label: "Path",
    kind: "wide",
    cell: ({ path, description }) => (
      <>
        <code>{path}</code>
        {description && <small>{description}</small>}
      </>
    ),
  },
  { label: "Methods", kind: "text", cell: ({ methods }) => methods?.join(", ") ?? "Any" },
  {
    label: "Lowest role",
    cell: (rule) => (rule.public ? <Badge tone="warn">public</Badge> : (rule.role ?? "Any key")),
  },
  { label: "Scopes", kind: "text", cell: ({ scopes = [] }) => <Chips names={scopes} /> },
  { label: "Also", kind: "text", cell: (rule) => <Chips names={extrasOf(rule)} /> },
];

function describeNeeds({ public: open, role, scopes = [] }: PolicyRule): string {
  if (open) return "It needs no key.";
  const key = role ? `a key with at least the ${role} role` : "a valid key";
  return `It needs ${key}${scopes.length > 0 ? `, holding ${scopes.join(", ")}` : ""}.`;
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

async function policyPage({ runtime, query }: PageContext) {
  const stored = await readPolicy(runtime);
  const { policy } = stored;
  const target = query.optional("path");
  const method = query.optional("method")?.toUpperCase() ?? "GET";
  const match = target === undefined ? undefined : evaluatePolicy(stored, method, splitTarget(target).path);
  const deciding = match?.kind === "matched" ? match.indexes : [];
  const limits = Object.entries(policy.limits ?? {}).map(([name, { limit, windowSeconds }]) => [
    name,
    `${formatCount(limit)} in ${plural(windowSeconds, "second")}`,
  ]);
  const edit = (
    <LinkButton kind="primary" needs="Admin.Settings.Edit" to={href("/policy/edit")}>
      Edit policy
    </LinkButton>
  );
  return (
    <Page
      title="Policy"
      lead="The first rule that matches a request decides. With no match, it is refused."
      actions={edit}
    >
      <Card title="Test a request">
        <QueryForm form={query} submit="Test">
          <Select name="method" label="Method" choices={METHODS} />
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
      <Card title="Rules">
        <Table
          caption="Policy rules, in order"
          columns={COLUMNS}
          rows={policy.rules.map((rule, index) => ({ ...rule, number: index + 1, decides: deciding.includes(index) }))}
          empty={<Empty title="The policy has no rules">Every request is refused until a rule admits it.</Empty>}
        />
      </Card>
      {limits.length > 0 && (
        <Card title="Named limits">
          <Facts facts={Object.fromEntries(limits)} />
        </Card>
      )}
    </Page>
  );
}

export function mountPolicy(app: App): void {
  route(app, "GET", "/policy", administrator("Admin.Settings.View"), policyPage);
}
