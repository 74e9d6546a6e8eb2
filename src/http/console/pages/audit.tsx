import { parseInput } from "../../../base/errors.ts";
import { type AuditQuery, auditQuery, listAudit, readAuditEntries } from "../../../domain/audit/log.ts";
import { readNames } from "../../../domain/audit/names.ts";
import { administrator } from "../../../guard/access.ts";
import { Input } from "../../ui/fields.tsx";
import { QueryForm } from "../../ui/forms.tsx";
import type { PageContext } from "../../ui/page-context.ts";
import { Card, Empty, formatCount, LinkButton } from "../../ui/parts.tsx";
import { PagedTable } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { route } from "../routes.ts";
import { auditColumns } from "../ui/audit-columns.tsx";
import { EntryInWords } from "../ui/audit-entry.tsx";
import { Page } from "../ui/page.tsx";
import { href } from "../web/paths.ts";
import { exportAudit, MOST_EXPORTED } from "./audit-export.ts";

const FILTERS = ["action", "actor", "target", "from", "to"];
const view = administrator("Admin.Security.View");

function filterOf({ query, zone }: PageContext): AuditQuery {
  const { from, to, ...rest } = query.pick(...FILTERS, "limit", "cursor");
  return parseInput(auditQuery, { ...rest, from: from && zone.startOf(from), to: to && zone.endOf(to) });
}

async function auditPage(pageContext: PageContext) {
  const { form, result: page } = await pageContext.query.lookUp(() =>
    listAudit(pageContext.runtime, pageContext.caller, filterOf(pageContext)),
  );
  const download = page && (
    <LinkButton to={href("/audit/export", form.pick(...FILTERS))}>
      {page.total > MOST_EXPORTED ? `Export the newest ${formatCount(MOST_EXPORTED)} as CSV` : "Export CSV"}
    </LinkButton>
  );
  return (
    <Page title="Audit log" lead="Every change, with who made it and from where." actions={download}>
      <Card>
        <QueryForm form={form} submit="Apply">
          <Input name="action" label="Action" placeholder="key, or key.revoke" />
          <Input name="actor" label="Actor id" />
          <Input name="target" label="Target" placeholder="An id or an address" />
          <Input name="from" type="date" label="From" />
          <Input name="to" type="date" label="To" />
        </QueryForm>
        {page && (
          <PagedTable
            caption="Audit log"
            page={page}
            columns={await auditColumns(pageContext, page.items)}
            empty={
              <Empty title="No entry matches">
                Widen the dates, or <a href={href("/audit")}>clear the filters</a>.
              </Empty>
            }
          />
        )}
      </Card>
    </Page>
  );
}

/** As many as the live feed shows. */
const MOST_ENTRIES = 50;

/** For the live feed, whose events carry ids where a reader wants names. */
async function entriesInWords({ runtime, caller, query }: PageContext) {
  const entries = await readAuditEntries(runtime, caller, query.list("ids").slice(0, MOST_ENTRIES));
  const names = await readNames(runtime, caller, entries);
  return (
    <main>
      {entries.map((entry) => (
        <div id={entry.id}>
          <EntryInWords entry={entry} names={names} />
        </div>
      ))}
    </main>
  );
}

export function mountAudit(app: App): void {
  route(app, "GET", "/audit/entries", view, entriesInWords);
  route(app, "GET", "/audit", view, auditPage);
  route(app, "GET", "/audit/export", view, (pageContext) => exportAudit(pageContext, filterOf(pageContext)));
}
