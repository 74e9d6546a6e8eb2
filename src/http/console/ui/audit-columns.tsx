import type { AuditRecord } from "../../../storage/events.ts";
import { Muted, Time } from "../../ui/parts.tsx";
import type { Column } from "../../ui/table.tsx";
import { href } from "../web/paths.ts";

/** The details that hold a time. */
const TIMES = ["expiresAt", "bannedUntil"];

function describeValue(value: unknown): string {
  if (Array.isArray(value)) return value.join(", ");
  if (value === null) return "";
  return typeof value === "string" ? value : JSON.stringify(value);
}

function Details({ details }: Pick<AuditRecord, "details">) {
  return (
    <ul class="details">
      {Object.entries(details).map(([name, value]) => (
        <li>
          <Muted>{name}</Muted>{" "}
          {TIMES.includes(name) && typeof value === "string" ? <Time at={value} /> : describeValue(value) || "none"}
        </li>
      ))}
    </ul>
  );
}

export const AUDIT_COLUMNS: Column<AuditRecord>[] = [
  { label: "When", cell: ({ at }) => <Time at={at} as="exact" /> },
  { label: "Action", cell: ({ action }) => <code>{action}</code> },
  {
    label: "Actor",
    kind: "text",
    cell: ({ actor, actorName, ip }) => (
      <>
        <a href={href("/audit", { actor })}>{actorName ?? actor}</a>
        <small>{ip}</small>
      </>
    ),
  },
  {
    label: "Target",
    kind: "text",
    cell: ({ target }) =>
      target && (
        <a href={href("/audit", { target })}>
          <code>{target}</code>
        </a>
      ),
  },
  { label: "Details", kind: "wide", cell: ({ details }) => <Details details={details} /> },
];
