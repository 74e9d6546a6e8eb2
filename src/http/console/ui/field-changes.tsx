// Old and new values, as the audit log and the policy's comparisons show them.
import type { Child } from "hono/jsx";
import { z } from "zod";
import { rateLimitField, sharedQuotaField } from "../../../base/fields.ts";
import { describeQuota, describeRate } from "../../ui/limits.ts";
import { formatCount, Muted } from "../../ui/parts.tsx";

export interface FieldChange {
  label: string;
  /** Undefined where the old value is unknown, or there was no record. */
  before?: unknown;
  after: unknown;
  /** For a value that `describeValue` cannot put into words. */
  show?(value: unknown): Child;
}

const namedTexts = z.record(z.string(), z.string());

export function describeValue(value: unknown): string {
  if (value === null || value === undefined || value === "") return "none";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return Number.isInteger(value) ? formatCount(value) : String(value);
  if (typeof value === "string") return value;
  if (Array.isArray(value)) return value.map(describeValue).join(", ") || "none";
  const [rate, quota] = [rateLimitField.safeParse(value).data, sharedQuotaField.safeParse(value).data];
  if (rate) return describeRate(rate);
  if (quota) return describeQuota(quota);
  const texts = namedTexts.safeParse(value).data;
  return texts ? describeValue(Object.entries(texts).map((pair) => pair.join(": "))) : JSON.stringify(value);
}

/** Of two lists, only what differs: each may hold 200 scopes. */
function ListChange({ before, after }: { before: unknown[]; after: unknown[] }) {
  const [old, fresh] = [new Set(before), new Set(after)];
  const [added, removed] = [[...fresh.difference(old)], [...old.difference(fresh)]];
  if (added.length + removed.length === 0) return <>put in another order</>;
  return (
    <>
      {added.length > 0 && (
        <>
          added <ins>{describeValue(added)}</ins>
        </>
      )}
      {added.length > 0 && removed.length > 0 && "; "}
      {removed.length > 0 && (
        <>
          removed <del>{describeValue(removed)}</del>
        </>
      )}
    </>
  );
}

function Values({ before, after, show = describeValue }: FieldChange) {
  if (before === undefined) return <>{show(after)}</>;
  if (Array.isArray(before) && Array.isArray(after)) return <ListChange before={before} after={after} />;
  return (
    <>
      from <del>{show(before)}</del> to <ins>{show(after)}</ins>
    </>
  );
}

export function FieldChanges({ changes }: { changes: FieldChange[] }) {
  if (changes.length === 0) return null;
  return (
    <ul class="details">
      {changes.map((change) => (
        <li>
          <Muted>{change.label}:</Muted> <Values {...change} />
        </li>
      ))}
    </ul>
  );
}
