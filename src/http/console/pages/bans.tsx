import { z } from "zod";
import { clientField } from "../../../base/client.ts";
import { parseInput } from "../../../base/errors.ts";
import { MINUTE } from "../../../base/time.ts";
import { addBan, type BanRecord, liftBan, newBan } from "../../../domain/limits/bans.ts";
import { administrator } from "../../../guard/access.ts";
import type { Page } from "../../../storage/db/paging.ts";
import { Input, LockOutOverride } from "../../ui/fields.tsx";
import { readForm } from "../../ui/form.ts";
import { usePageContext } from "../../ui/page-context.ts";
import { Card, Empty, LinkButton, plural, Time } from "../../ui/parts.tsx";
import { type Column, PagedTable } from "../../ui/table.tsx";
import type { App } from "../access.tsx";
import { formPage, route } from "../routes.ts";
import { FormScreen } from "../ui/form-screen.tsx";
import { done } from "../web/notices.ts";
import { href } from "../web/paths.ts";

const edit = administrator("Admin.Security.Edit");

const COLUMNS: Column<BanRecord>[] = [
  { label: "Address", cell: ({ ip }) => <code>{ip}</code> },
  { label: "Until", cell: ({ bannedUntil }) => <Time at={bannedUntil} /> },
  { label: "Strikes", kind: "number", cell: ({ failedAttempts }) => failedAttempts },
  { label: "Source", kind: "text", cell: ({ source }) => source },
  { label: "Reason", kind: "wide", cell: ({ reason }) => reason },
];

const LIFT: Column<BanRecord> = {
  label: "Actions",
  kind: "controls",
  cell: ({ ip }) => (
    <form method="post" action={href("/security/lift")}>
      <input type="hidden" name="ip" value={ip} />
      <button type="submit" class="button small" aria-label={`Lift the ban on ${ip}`}>
        Lift
      </button>
    </form>
  ),
};

export function CurrentBans({ bans }: { bans: Page<BanRecord> }) {
  const { may, runtime } = usePageContext();
  const { enabled, threshold } = runtime.settings.bans;
  const add = (
    <LinkButton kind="small" needs="Admin.Security.Edit" to={href("/security/ban")}>
      Ban an address
    </LinkButton>
  );
  return (
    <Card title="Current bans" aside={add}>
      <div id="bans" data-live>
        <PagedTable
          caption="Current bans"
          page={bans}
          columns={may("Admin.Security.Edit") ? [...COLUMNS, LIFT] : COLUMNS}
          empty={
            <Empty title="No address is banned">
              {enabled
                ? `An address appears here after ${plural(threshold, "wrong key")}.`
                : "Bans are off. Set IP_BANNING_ENABLED to true to turn them on."}
            </Empty>
          }
        />
      </div>
    </Card>
  );
}

export function mountBans(app: App): void {
  formPage(app, {
    path: "/security/ban",
    access: edit,
    initial: ({ runtime }) => ({ minutes: runtime.settings.bans.durationMs / MINUTE }),
    render: (_, form) => (
      <FormScreen form={form} title="Ban an address" submit="Ban" back="/security" danger>
        <div class="pair">
          <Input name="ip" label="Address" hint="An IPv6 ban covers its /64. For a range, add an IP rule." required />
          <Input name="minutes" type="number" step="any" min="0" label="Minutes" />
        </div>
        <Input name="reason" label="Reason" maxlength={500} />
        <LockOutOverride />
      </FormScreen>
    ),
    submit: async ({ runtime, caller }, form) => {
      const input = parseInput(newBan, {
        ip: form.text("ip"),
        minutes: form.number("minutes"),
        ...form.pick("reason"),
      });
      await addBan(runtime, caller, input, form.checked("force"));
      return done("/security", "banned");
    },
  });

  route(app, "POST", "/security/lift", edit, async ({ runtime, caller, context }) => {
    const { ip } = parseInput(z.object({ ip: clientField }), (await readForm(context.request)).pick("ip"));
    await liftBan(runtime, caller, ip);
    return done("/security", "lifted");
  });
}
