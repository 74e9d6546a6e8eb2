import { clientAt } from "../../../../base/client.ts";
import { parseInput } from "../../../../base/errors.ts";
import { OUTCOMES } from "../../../../base/outcomes.ts";
import type { Settings } from "../../../../base/settings.ts";
import { readAddressStanding } from "../../../../domain/requests/address.ts";
import type { RequestRecord } from "../../../../domain/requests/entry.ts";
import { listRequests, requestQuery } from "../../../../domain/requests/list.ts";
import { Input, Select } from "../../../ui/fields.tsx";
import { QueryForm } from "../../../ui/forms.tsx";
import type { PageContext } from "../../../ui/page-context.ts";
import { Card, Empty, formatCount, Muted, plural, Time } from "../../../ui/parts.tsx";
import { type Column, PagedTable } from "../../../ui/table.tsx";
import { organizationPicker, pickedOrganization } from "../../ui/organization-picker.tsx";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { CAUSES } from "./causes.ts";
import { formatDuration, REQUEST_COLUMNS } from "./columns.tsx";
import { Named, type Names, readNames } from "./names.tsx";

const FILTERS = ["requestId", "keyId", "organizationId", "ip", "status", "code", "failed", "from", "to"];

export function describeLog({ requestLog: { mode, days } }: Settings): string {
  if (mode === "off") return "REQUEST_LOG is off, so no request is being logged.";
  return `${mode === "all" ? "All requests" : "Refusals and upstream faults"} are kept for ${plural(days, "day")}.`;
}

function columnsWith(names: Names): Column<RequestRecord>[] {
  const caller: Column<RequestRecord> = {
    label: "Key",
    kind: "text",
    cell: ({ keyId, organizationId }) => (
      <>
        <Named names={names} of="keys" id={keyId} />
        {organizationId && <small class="clamped">{names.organizations.get(organizationId) ?? organizationId}</small>}
      </>
    ),
  };
  return REQUEST_COLUMNS.toSpliced(
    2,
    0,
    caller,
    { label: "Address", kind: "text", cell: ({ ip }) => (ip ? <code>{ip}</code> : <Muted>Not given</Muted>) },
    { label: "Took", kind: "number", minor: true, cell: ({ durationMs }) => formatDuration(durationMs) },
  );
}

/** The search box leads here for an address, so the page also says how that address stands. */
async function addressBanner({ runtime, query }: PageContext) {
  const client = clientAt(query.text("ip").trim());
  if (!client) return null;
  const { allowed, bannedUntil } = await readAddressStanding(runtime, client);
  const ip = client.address.text;
  return (
    <p class={`banner ${allowed && !bannedUntil ? "plain" : "bad"}`}>
      <strong>{ip}</strong> {allowed ? "passes the " : "is blocked by the "}
      <a href={href("/ip-rules", { ip })}>IP rules</a>
      {bannedUntil ? (
        <>
          . It is <a href={href("/security#bans")}>banned</a> until <Time at={bannedUntil} />.
        </>
      ) : (
        ". It is not banned."
      )}
    </p>
  );
}

export async function requestsPage(pageContext: PageContext) {
  const { runtime, caller, query, zone } = pageContext;
  const { form, result: page } = await query.lookUp(async () => {
    const { from, to, ...rest } = query.pick(...FILTERS, "limit", "cursor");
    const organizationId = await pickedOrganization(pageContext, query);
    const span = { from: from && zone.startOf(from), to: to && zone.endOf(to) };
    return listRequests(runtime, caller, parseInput(requestQuery, { ...rest, ...span, organizationId }));
  });
  const [names, picker, address] = await Promise.all([
    readNames(pageContext, page?.items ?? []),
    organizationPicker(pageContext, form, ["", "Any"]),
    addressBanner(pageContext),
  ]);
  const causes = OUTCOMES.map((code) => [code, CAUSES[code].label] as const);
  const empty =
    Object.keys(query.pick(...FILTERS)).length > 0 ? (
      <Empty title="No request matches">
        Widen the dates, or <a href={href("/requests")}>clear the filters</a>.
      </Empty>
    ) : (
      <Empty title="Nothing has been logged">A call that fails appears here within 15 seconds, with its reason.</Empty>
    );
  return (
    <Page title="Requests" lead={describeLog(runtime.settings)}>
      {address}
      <Card>
        <QueryForm form={form} submit="Apply">
          <Select name="code" label="Result" choices={[["", "Any"], ...causes]} />
          <Input name="status" label="Status" inputmode="numeric" placeholder="429" />
          {picker}
          <Input name="keyId" label="Key id" />
          <Input name="ip" label="Address" />
          <Input name="from" type="date" label="From" />
          <Input name="to" type="date" label="To" />
        </QueryForm>
        {page && <PagedTable caption="Requests" page={page} columns={columnsWith(names)} empty={empty} />}
      </Card>
      {page && page.leftOut > 0 && (
        <p class="banner plain">
          {`The log had no room for ${formatCount(page.leftOut)} more in this period, whatever their result, key or address. `}
          The <a href={href("")}>overview</a> counts them all.
        </p>
      )}
    </Page>
  );
}
