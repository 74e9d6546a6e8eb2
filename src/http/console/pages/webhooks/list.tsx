import { listWebhooks } from "../../../../domain/webhooks/manage.ts";
import type { WebhookRecord } from "../../../../domain/webhooks/record.ts";
import { VIEW_WEBHOOKS } from "../../../api/webhooks.ts";
import type { PageContext } from "../../../ui/page-context.ts";
import { Card, Empty, LinkButton, Name } from "../../../ui/parts.tsx";
import { type Column, PagedTable, pageAsked } from "../../../ui/table.tsx";
import type { App } from "../../access.tsx";
import { route } from "../../routes.ts";
import { Page } from "../../ui/page.tsx";
import { controlsAt, rowControls } from "../../ui/row-controls.tsx";
import { href } from "../../web/paths.ts";
import { EventNames, hostOf, LIST, WebhookBadge } from "./parts.tsx";

const COLUMNS: Column<WebhookRecord>[] = [
  {
    label: "URL",
    kind: "wide",
    cell: ({ id, url, lastError }) => (
      <>
        <Name name={url} to={href(`${LIST}/${id}`)} />
        {lastError && <small>{lastError}</small>}
      </>
    ),
  },
  { label: "Status", cell: (webhook) => <WebhookBadge webhook={webhook} /> },
  { label: "Events", kind: "wide", cell: ({ events }) => <EventNames events={events} most={3} /> },
];

async function webhooksPage(pageContext: PageContext) {
  const page = await listWebhooks(pageContext.runtime, pageContext.caller, pageAsked(pageContext));
  const controls = rowControls<WebhookRecord>(pageContext, "Admin.Settings.Edit", (webhook) =>
    controlsAt(`${LIST}/${webhook.id}`, hostOf(webhook)),
  );
  const add = (
    <LinkButton kind="primary" needs="Admin.Settings.Edit" to={href(`${LIST}/new`)}>
      Add webhook
    </LinkButton>
  );
  return (
    <Page title="Webhooks" lead="Keyward posts a signed event to your server when something happens." actions={add}>
      <Card>
        <PagedTable
          caption="Webhooks"
          page={page}
          columns={[...COLUMNS, ...controls]}
          empty={
            <Empty title="No webhooks yet">
              Add one to hear when a quota runs low, a key is about to expire or anything changes.
            </Empty>
          }
        />
      </Card>
    </Page>
  );
}

export function mountWebhookList(app: App): void {
  route(app, "GET", LIST, VIEW_WEBHOOKS, webhooksPage);
}
