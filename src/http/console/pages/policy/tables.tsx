import type { RateLimit } from "../../../../base/access.ts";
import type { Policy, PolicyRule } from "../../../../domain/policy/document.ts";
import { describeRate } from "../../../ui/limits.ts";
import { usePageContext } from "../../../ui/page-context.ts";
import { Badge, Card, Chips, Empty, formatCount, LinkButton, Muted } from "../../../ui/parts.tsx";
import { type Column, Table } from "../../../ui/table.tsx";
import { controlsAt, rowControls } from "../../ui/row-controls.tsx";
import { href } from "../../web/paths.ts";
import { rulesUsing } from "./limits.tsx";

type NumberedRule = PolicyRule & { number: number; decides: boolean; shadowed: boolean };

interface CardProps {
  policy: Policy;
  /** It is the policy in force, and the caller may change it. */
  editable?: boolean;
}

function extrasOf(rule: PolicyRule): string[] {
  const { upstream, stripPrefix, timeoutSeconds, keyQuery, stream, rateLimit, pathFields = [], inject = {} } = rule;
  const { scopes = [], plans, cost, meter } = rule;
  return [
    ...scopes.map((scope) => `scope ${scope}`),
    ...(plans ?? []).map((plan) => `plan ${plan}`),
    ...(cost === undefined ? [] : [`costs ${formatCount(cost)}`]),
    ...(meter ? [`meter ${meter}`] : []),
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
    cell: ({ path, description, shadowed }) => (
      <>
        <code>{path}</code> {shadowed && <Badge tone="warn">never applies</Badge>}
        {description && <small>{description}</small>}
      </>
    ),
  },
  { label: "Methods", kind: "text", cell: ({ methods }) => methods?.join(", ") ?? "Any" },
  {
    label: "Lowest role",
    cell: (rule) => (rule.public ? <Badge tone="warn">public</Badge> : (rule.role ?? "Any key")),
  },
  { label: "Also", kind: "wide", cell: (rule) => extrasOf(rule).length > 0 && <Chips names={extrasOf(rule)} /> },
];

const CONTROLS: Column<NumberedRule> = {
  label: "Actions",
  kind: "controls",
  cell: ({ number }) =>
    ["Edit", "Move", "Delete"].map((verb) => (
      <LinkButton
        kind={verb === "Delete" ? "small danger" : "small"}
        about={`rule ${number}`}
        to={href(`/policy/rules/${number}/${verb.toLowerCase()}`)}
      >
        {verb}
      </LinkButton>
    )),
};

/** `deciding` and `shadowed` are the indexes of the rules to mark. */
export function RulesCard({
  policy,
  editable,
  deciding = [],
  shadowed = [],
}: CardProps & { deciding?: number[]; shadowed?: number[] }) {
  const rows = policy.rules.map((rule, index) => ({
    ...rule,
    number: index + 1,
    decides: deciding.includes(index),
    shadowed: shadowed.includes(index),
  }));
  return (
    <Card title="Rules">
      <Table
        caption="Policy rules, in order"
        columns={editable ? [...COLUMNS, CONTROLS] : COLUMNS}
        rows={rows}
        empty={<Empty title="The policy has no rules">Every request is refused until a rule admits it.</Empty>}
      />
    </Card>
  );
}

export function LimitsCard({ policy, editable }: CardProps) {
  const rows = Object.entries(policy.limits ?? {});
  if (rows.length === 0 && !editable) return null;
  const columns: Column<[name: string, rate: RateLimit]>[] = [
    { label: "Name", kind: "text", cell: ([name]) => <code>{name}</code> },
    { label: "Requests", cell: ([, rate]) => describeRate(rate) },
    {
      label: "Used by rules",
      kind: "wide",
      cell: ([name]) => rulesUsing(policy, name).join(", ") || <Muted>None</Muted>,
    },
  ];
  const controls = rowControls<(typeof rows)[number]>(usePageContext(), "Admin.Settings.Edit", ([name]) =>
    controlsAt(`/policy/limits/${name}`, `the limit ${name}`),
  );
  const add = editable && (
    <LinkButton kind="small" to={href("/policy/limits/new")}>
      Add limit
    </LinkButton>
  );
  return (
    <Card title="Named limits" aside={add}>
      <Table
        caption="Named limits"
        columns={editable ? [...columns, ...controls] : columns}
        rows={rows}
        empty={<Empty title="No named limits">Add one to give some rules a rate limit of their own.</Empty>}
      />
    </Card>
  );
}
