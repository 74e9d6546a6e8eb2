// A webhook's own page, with its attempts, and the page of one attempt.
import type { PropsWithChildren } from "hono/jsx";
import { getDelivery, listDeliveries, resendDelivery, testWebhook } from "../../../../domain/webhooks/deliveries.ts";
import type { Delivery } from "../../../../domain/webhooks/delivery-log.ts";
import { getWebhook } from "../../../../domain/webhooks/manage.ts";
import { EDIT_WEBHOOKS, VIEW_WEBHOOKS } from "../../../api/webhooks.ts";
import { type PageContext, usePageContext } from "../../../ui/page-context.ts";
import { Badge, Card, Empty, Facts, formatCount, LinkButton, Time } from "../../../ui/parts.tsx";
import { seeOther } from "../../../ui/replies.tsx";
import { type Column, PagedTable, pageAsked } from "../../../ui/table.tsx";
import type { App } from "../../access.tsx";
import { route } from "../../routes.ts";
import { Page } from "../../ui/page.tsx";
import { href } from "../../web/paths.ts";
import { EventNames, hostOf, LIST, WebhookBadge } from "./parts.tsx";

const addressOf = (webhookId: string, page: "delivery" | "resend", { id }: Delivery): string =>
  href(`${LIST}/${webhookId}/${page}`, { deliveryId: id });

function SendButton({ to, kind, about, children }: PropsWithChildren<{ to: string; kind: string; about?: string }>) {
  if (!usePageContext().may("Admin.Settings.Edit")) return null;
  return (
    <form method="post" action={to}>
      <button type="submit" class={`button ${kind}`}>
        {children}
        {about && <span class="unseen"> {about}</span>}
      </button>
    </form>
  );
}

function Result({ delivery: { succeeded, status } }: { delivery: Delivery }) {
  return (
    <Badge tone={succeeded ? "good" : "bad"}>{`${succeeded ? "delivered" : "failed"} ${status ?? ""}`.trim()}</Badge>
  );
}

const describeDuration = ({ durationMs }: Delivery): string => `${formatCount(durationMs)} ms`;

function columnsFor({ id, may }: PageContext): Column<Delivery>[] {
  const resend: Column<Delivery> = {
    label: "Actions",
    kind: "controls",
    cell: (delivery) => (
      <SendButton to={addressOf(id, "resend", delivery)} kind="small" about={delivery.type}>
        Send again
      </SendButton>
    ),
  };
  return [
    {
      label: "Event",
      kind: "wide",
      cell: (delivery) => (
        <>
          <a class="name" href={addressOf(id, "delivery", delivery)}>
            {delivery.type}
          </a>
          <small>
            <code>{delivery.eventId}</code>
          </small>
        </>
      ),
    },
    { label: "Result", cell: (delivery) => <Result delivery={delivery} /> },
    { label: "Sent", cell: ({ at }) => <Time at={at} /> },
    { label: "Took", kind: "number", minor: true, cell: describeDuration },
    ...(may("Admin.Settings.Edit") ? [resend] : []),
  ];
}

async function webhookPage(pageContext: PageContext) {
  const { runtime, caller, id } = pageContext;
  const [webhook, page] = await Promise.all([
    getWebhook(runtime, caller, id),
    listDeliveries(runtime, caller, id, pageAsked(pageContext)),
  ]);
  const actions = (
    <>
      <SendButton to={href(`${LIST}/${id}/test`)} kind="primary">
        Send a test
      </SendButton>
      <LinkButton needs="Admin.Settings.Edit" to={href(`${LIST}/${id}/edit`)}>
        Edit
      </LinkButton>
      <LinkButton kind="danger" needs="Admin.Settings.Edit" to={href(`${LIST}/${id}/delete`)}>
        Delete
      </LinkButton>
    </>
  );
  return (
    <Page title={hostOf(webhook)} lead={webhook.url} actions={actions}>
      {webhook.failingSince && (
        <p class="banner warn">
          Failing since <Time at={webhook.failingSince} />. {webhook.lastError}{" "}
          {webhook.enabled ? "Each event is retried for three days." : "Enable it again under Edit."}
        </p>
      )}
      <Card>
        <Facts
          facts={{
            Status: <WebhookBadge webhook={webhook} />,
            Id: <code>{id}</code>,
            Created: <Time at={webhook.createdAt} />,
            Events: <EventNames events={webhook.events} />,
          }}
        />
      </Card>
      <Card title="Deliveries">
        <PagedTable
          caption="Deliveries"
          page={page}
          columns={columnsFor(pageContext)}
          empty={<Empty title="Nothing sent yet">Each attempt is listed here, newest first.</Empty>}
        />
      </Card>
    </Page>
  );
}

async function deliveryPage({ runtime, caller, id, query }: PageContext) {
  const delivery = await getDelivery(runtime, caller, id, query.text("deliveryId"));
  const actions = (
    <>
      <SendButton to={addressOf(id, "resend", delivery)} kind="primary">
        Send again
      </SendButton>
      <LinkButton to={href(`${LIST}/${id}`)}>All deliveries</LinkButton>
    </>
  );
  return (
    <Page title={delivery.type} actions={actions}>
      <p class={delivery.succeeded ? "banner good" : "banner bad"} role="status">
        {delivery.error ?? `Delivered. The receiver answered ${delivery.status}.`}
      </p>
      <Card>
        <Facts
          facts={{
            "Event id": <code>{delivery.eventId}</code>,
            Sent: <Time at={delivery.at} />,
            Took: describeDuration(delivery),
            Body: <pre>{JSON.stringify(JSON.parse(delivery.body), null, 2)}</pre>,
          }}
        />
      </Card>
    </Page>
  );
}

export function mountDeliveries(app: App): void {
  route(app, "GET", `${LIST}/:id`, VIEW_WEBHOOKS, webhookPage);
  route(app, "GET", `${LIST}/:id/delivery`, VIEW_WEBHOOKS, deliveryPage);
  route(app, "POST", `${LIST}/:id/test`, EDIT_WEBHOOKS, async ({ runtime, caller, id }) =>
    seeOther(addressOf(id, "delivery", await testWebhook(runtime, caller, id))),
  );
  route(app, "POST", `${LIST}/:id/resend`, EDIT_WEBHOOKS, async ({ runtime, caller, id, query }) =>
    seeOther(addressOf(id, "delivery", await resendDelivery(runtime, caller, id, query.text("deliveryId")))),
  );
}
