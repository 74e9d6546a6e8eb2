import type { RequestRecord } from "../../../domain/requests/entry.ts";
import { recentFailures } from "../../../domain/requests/list.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { Card, Empty, plural } from "../../ui/parts.tsx";
import { type Column, Table } from "../../ui/table.tsx";
import { REQUEST_COLUMNS } from "../pages/requests/columns.tsx";
import { href } from "../web/paths.ts";

const MOST_SHOWN = 5;

const WHY: Column<RequestRecord> = {
  label: "Why",
  kind: "wide",
  cell: ({ detail }) => <span class="clamped">{detail}</span>,
};

/** The newest failures of a key or an organization, or nothing for a caller who may not read the request log. */
export async function failuresCard(
  { runtime, caller, may }: PageContext,
  whose: { keyId: string } | { organizationId: string },
) {
  if (!may("Admin.Security.View")) return null;
  const { organizationId } = caller.principal;
  // A key may have failed in another organization before it was moved.
  const failures = await recentFailures(runtime, organizationId ? { ...whose, organizationId } : whose, MOST_SHOWN);
  const { mode, days } = runtime.settings.requestLog;
  const all = failures.length > 0 && <a href={href("/requests", whose)}>All in the request log</a>;
  return (
    <Card title="Recent failures" aside={all}>
      <Table
        caption="Recent failures"
        rows={failures}
        columns={REQUEST_COLUMNS.toSpliced(2, 0, WHY)}
        empty={
          mode === "off" ? (
            <Empty title="The request log is off">Set REQUEST_LOG to failures to see them here.</Empty>
          ) : (
            <Empty title="No failures">{`None was logged in the last ${plural(days, "day")}.`}</Empty>
          )
        }
      />
    </Card>
  );
}
