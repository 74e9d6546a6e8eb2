import type { Child } from "hono/jsx";
import { DAY, HOUR } from "../../../../base/time.ts";
import type { ExpiringKey, FailingWebhook, LowQuotaRecord } from "../../../../domain/requests/attention.ts";
import type { Overview } from "../../../../domain/requests/overview.ts";
import { describeQuota } from "../../../ui/limits.ts";
import { Badge, Card, Empty, plural, Time, TimeAgo, type Tone } from "../../../ui/parts.tsx";
import { href } from "../../web/paths.ts";

const SHOWN_AT_FIRST = 5;

interface Item {
  name: string;
  to: string;
  note: Child;
  badge: string;
  tone: Tone;
}

function quotaItem({ keyId, organizationId, name, quota, credits }: LowQuotaRecord): Item {
  const left = quota.remaining + Math.max(0, credits);
  const whole = quota.period === "total" ? plural(quota.limit, "unit") : describeQuota(quota);
  const allowance =
    left > 0 ? `${plural(left, "unit")} left${credits > 0 ? ", with credits" : ""}` : `Used all ${whole}`;
  const share = quota.remaining > 0 ? `${Math.floor((100 * quota.used) / quota.limit)}% used` : "on credits";
  return {
    name,
    to: href(keyId ? `/keys/${keyId}` : `/organizations/${organizationId}`),
    note: quota.limit === 0 ? "No credits left" : keyId ? `${allowance} (key)` : allowance,
    badge: left > 0 ? share : "spent",
    tone: left > 0 ? "warn" : "bad",
  };
}

function expiryItem({ keyId, name, expiresAt }: ExpiringKey): Item {
  const ms = Date.parse(expiresAt) - Date.now();
  const span = ms < DAY ? plural(Math.ceil(ms / HOUR), "hour") : plural(Math.round(ms / DAY), "day");
  const note = (
    <>
      Key expires <Time at={expiresAt} />
    </>
  );
  return { name, to: href(`/keys/${keyId}`), note, badge: `${span} left`, tone: "warn" };
}

function webhookItem({ webhookId, host, failingSince }: FailingWebhook): Item {
  const note = (
    <>
      Webhook, first failed <TimeAgo at={failingSince} />
    </>
  );
  return { name: host, to: href(`/webhooks/${webhookId}`), note, badge: "failing", tone: "bad" };
}

function Items({ items }: { items: Item[] }) {
  return (
    <ul class="attention">
      {items.map(({ name, to, note, badge, tone }) => (
        <li>
          <a href={to} title={name}>
            {name}
          </a>
          <small>{note}</small>
          <Badge tone={tone}>{badge}</Badge>
        </li>
      ))}
    </ul>
  );
}

export function Attention({ overview: { lowQuotas, expiringKeys, failingWebhooks } }: { overview: Overview }) {
  const all = [
    ...(failingWebhooks ?? []).map(webhookItem),
    ...(lowQuotas ?? []).map(quotaItem),
    ...(expiringKeys ?? []).map(expiryItem),
  ];
  // What is failing now comes before what soon will.
  const items = all.toSorted((left, right) => Number(right.tone === "bad") - Number(left.tone === "bad"));
  const more = items.slice(SHOWN_AT_FIRST);
  return (
    <Card title="Needs attention">
      {items.length > 0 ? (
        <Items items={items.slice(0, SHOWN_AT_FIRST)} />
      ) : (
        <Empty title={lowQuotas ? "Nothing, for now" : "Nothing that you may view"}>
          Quotas that are nearly spent, keys about to expire and failing webhooks appear here.
        </Empty>
      )}
      {more.length > 0 && (
        <details class="more-attention">
          <summary>{`${more.length} more`}</summary>
          <Items items={more} />
        </details>
      )}
    </Card>
  );
}
