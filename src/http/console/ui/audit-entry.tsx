import type { Child } from "hono/jsx";
import { z } from "zod";
import type { BuiltInScope } from "../../../base/access.ts";
import { type Names, nameInEntry, REFERENCES, type RecordKind, targetKindOf } from "../../../domain/audit/names.ts";
import type { AuditRecord } from "../../../storage/events.ts";
import { usePageContext } from "../../ui/page-context.ts";
import { Time } from "../../ui/parts.tsx";
import { href } from "../web/paths.ts";
import { sentenceOf } from "./audit-sentences.tsx";
import { describeValue, type FieldChange, FieldChanges } from "./field-changes.tsx";

/** The records that have a page of their own. */
const PAGES: Partial<Record<RecordKind, [path: string, scope: BuiltInScope]>> = {
  key: ["/keys", "Admin.ApiKeys.View"],
  organization: ["/organizations", "Admin.Organizations.View"],
  webhook: ["/webhooks", "Admin.Settings.View"],
};

/** Where a field's own name, split into words, would not do. */
const LABELS = new Map(
  Object.entries({
    allowedIps: "Allowed addresses",
    cidr: "Range",
    expiresAt: "Expires",
    maxKeys: "Most keys",
    meta: "Metadata",
    organizationId: "Organization",
    origin: "Address",
    ownerId: "Owner",
    planId: "Plan",
  }),
);

const isoTime = z.iso.datetime();

interface EntryProps {
  entry: AuditRecord;
  names: Names;
}

function labelOf(field: string): string {
  const words = field.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);
  return LABELS.get(field) ?? words.charAt(0).toUpperCase() + words.slice(1);
}

function showerOf(field: string, names: Names): (value: unknown) => Child {
  const kind = REFERENCES.get(field);
  return (value) => {
    if (kind && typeof value === "string") return names(kind, value)?.name ?? `another ${kind}`;
    if (field !== "expiresAt" && field !== "bannedUntil") return describeValue(value);
    return isoTime.safeParse(value).success ? <Time at={value as string} /> : describeValue(value ?? "never");
  };
}

/** An entry of 0.1.0 has no `previous`, so only its new values show. */
function changesIn({ entry, names }: EntryProps, said: Set<string>): FieldChange[] {
  const { previous, ...details } = entry.details;
  const old = new Map(Object.entries(previous ?? {}));
  // The sentence has the name, unless this entry may be what changed it.
  const name = entry.action.endsWith(".update") && previous !== null ? undefined : nameInEntry(entry);
  const isWorthListing = ([field, value]: [string, unknown]): boolean => {
    if (old.has(field)) return JSON.stringify(old.get(field)) !== JSON.stringify(value);
    if (name !== undefined && value === name && ["name", "cidr", "origin"].includes(field)) return false;
    return (entry.action.endsWith(".update") && previous !== null) || describeValue(value) !== "none";
  };
  return Object.entries(details)
    .filter((detail) => !said.has(detail[0]) && isWorthListing(detail))
    .map(([field, after]) => ({ label: labelOf(field), before: old.get(field), after, show: showerOf(field, names) }));
}

/** Links to the record's page, or else to its other entries. */
function Target({ entry, names, id }: EntryProps & { id: string }) {
  const kind = targetKindOf(entry);
  const known = kind && names(kind, id);
  const [path, scope] = (kind && known?.exists && PAGES[kind]) || [];
  const to = scope && usePageContext().may(scope) ? href(`${path}/${id}`) : href("/audit", { target: id });
  return <a href={to}>{nameInEntry(entry) ?? known?.name ?? id}</a>;
}

export function EntryInWords({ entry, names }: EntryProps) {
  const { action, actor, actorName, target, details } = entry;
  const said = new Set<string>();
  const take = (field: string): unknown => {
    said.add(field);
    return details[field];
  };
  const sentence = sentenceOf(action, {
    actor: <a href={href("/audit", { actor })}>{actorName ?? actor}</a>,
    target: target === null ? null : <Target entry={entry} names={names} id={target} />,
    take,
  });
  const version = action === "policy.update" ? take("version") : undefined;
  const changes = changesIn({ entry, names }, said);
  return (
    <div class="entry">
      <p>
        {sentence}{" "}
        {typeof version === "number" && usePageContext().may("Admin.Settings.View") && (
          <a href={href(`/policy/versions/${version}`)}>See what changed in version {version}</a>
        )}
      </p>
      <FieldChanges changes={changes} />
    </div>
  );
}
