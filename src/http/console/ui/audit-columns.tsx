import { readNames } from "../../../domain/audit/names.ts";
import type { AuditRecord } from "../../../storage/events.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { Time } from "../../ui/parts.tsx";
import type { Column } from "../../ui/table.tsx";
import { EntryInWords } from "./audit-entry.tsx";

/** The columns for these entries, with the names of the records that they mention. */
export async function auditColumns(
  { runtime, caller }: PageContext,
  entries: readonly AuditRecord[],
): Promise<Column<AuditRecord>[]> {
  const names = await readNames(runtime, caller, entries);
  return [
    { label: "What happened", kind: "wide", cell: (entry) => <EntryInWords entry={entry} names={names} /> },
    { label: "Action", cell: ({ action }) => <code>{action}</code>, minor: true },
    {
      label: "When",
      cell: ({ at, ip }) => (
        <>
          <Time at={at} as="exact" />
          {ip && <small>from {ip}</small>}
        </>
      ),
    },
  ];
}
