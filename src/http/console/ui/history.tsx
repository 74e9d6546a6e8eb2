import { listAudit } from "../../../domain/audit/log.ts";
import type { PageContext } from "../../ui/page-context.ts";
import { Card, Empty } from "../../ui/parts.tsx";
import { PagedTable, pageAsked } from "../../ui/table.tsx";
import { auditColumns } from "./audit-columns.tsx";

const PAGE_SIZE = 10;

/** The audit log's entries for the page's own record, or nothing for a caller who may not read the log. */
export async function historyCard(pageContext: PageContext, noun: string) {
  const { runtime, caller, id, may } = pageContext;
  if (!may("Admin.Security.View")) return null;
  const page = await listAudit(runtime, caller, { ...pageAsked(pageContext), limit: PAGE_SIZE, target: id });
  return (
    <Card title="History">
      <PagedTable
        caption={`Changes to this ${noun}`}
        page={page}
        columns={await auditColumns(pageContext, page.items)}
        empty={<Empty title="No changes on record">{`Changes to this ${noun} will be listed here.`}</Empty>}
      />
    </Card>
  );
}
