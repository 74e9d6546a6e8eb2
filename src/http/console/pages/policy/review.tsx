import type { PolicyChange } from "../../../../domain/policy/differences.ts";
import type { PolicyRule } from "../../../../domain/policy/document.ts";
import type { PolicyWarning } from "../../../../domain/policy/warnings.ts";
import { Badge, formatCount, type Tone } from "../../../ui/parts.tsx";
import { type FieldChange, FieldChanges } from "../../ui/field-changes.tsx";

/** As the forms name them. */
export const LABELS = {
  path: "Path",
  description: "Description",
  methods: "Methods",
  public: "Public",
  role: "Lowest role",
  scopes: "Scopes",
  plans: "Plans",
  keyQuery: "Key in the query",
  rateLimit: "Rate limit",
  cost: "Cost",
  meter: "Meter",
  upstream: "Upstream",
  stripPrefix: "Prefix to remove",
  timeoutSeconds: "Timeout in seconds",
  stream: "Streams",
  inject: "Headers to set",
  pathFields: "File path fields",
  limit: "Requests",
  windowSeconds: "Window in seconds",
} satisfies Record<keyof PolicyRule | "limit" | "windowSeconds", string>;

/** What a field means when it is not set, where "none" would mislead. */
const UNSET: Record<string, unknown> = {
  methods: "all",
  public: false,
  role: "any",
  scopes: [],
  plans: "any",
  rateLimit: "general",
  cost: 1,
  upstream: "the default",
  timeoutSeconds: "the default",
  stream: false,
} satisfies Partial<Record<keyof PolicyRule, unknown>>;

const TONES: Record<PolicyChange["kind"], Tone> = { added: "good", removed: "bad", changed: "info", moved: "plain" };
const MOST_WARNINGS = 20;

function fieldsOf({ kind, fields }: PolicyChange): FieldChange[] {
  return fields.map(({ field, before, after }) => {
    const label = Reflect.get(LABELS, field) ?? field;
    if (kind !== "changed") return { label, after: after ?? before };
    return { label, before: before ?? UNSET[field] ?? null, after: after ?? UNSET[field] ?? null };
  });
}

export function Changes({ changes }: { changes: PolicyChange[] }) {
  if (changes.length === 0) return <p>The rules and the limits are the same.</p>;
  return (
    <ul class="changes" aria-label="Changes">
      {changes.map((change) => (
        <li>
          <Badge tone={TONES[change.kind]}>{change.kind}</Badge>
          <div class="entry">
            <p>{change.message}</p>
            <FieldChanges changes={fieldsOf(change)} />
          </div>
        </li>
      ))}
    </ul>
  );
}

export function Warnings({ warnings }: { warnings: PolicyWarning[] }) {
  if (warnings.length === 0) return null;
  // That the check is incomplete must not be among what is cut.
  const shown = warnings.filter(({ code }, index) => index < MOST_WARNINGS || code === "unchecked");
  return (
    <section class="banner warn warnings" aria-label="Warnings">
      <strong>{warnings.length > 1 ? `${formatCount(warnings.length)} warnings` : "Warning"}</strong>
      <ul>
        {shown.map(({ message }) => (
          <li>{message}</li>
        ))}
        {shown.length < warnings.length && <li>{`And ${formatCount(warnings.length - shown.length)} more.`}</li>}
      </ul>
    </section>
  );
}
