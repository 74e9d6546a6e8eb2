import { and, eq, sql } from "drizzle-orm";
import { randomId } from "../../base/crypto.ts";
import { anyRow } from "../../storage/db/checks.ts";
import { auditLog, webhooks } from "../../storage/db/schema.ts";
import { writeWithinBudget } from "../../storage/db/write-budget.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import type { Outage } from "./backoff.ts";
import type { WebhookRow } from "./record.ts";

/** Copies to D1 what lists show of an outage, and disables a webhook whose receiver is gone. Gives the row as it now is. */
export async function saveHealth(runtime: Runtime, row: WebhookRow, outage: Outage | undefined): Promise<WebhookRow> {
  const { db } = runtime;
  const health = { failingSince: outage?.since ?? null, lastError: outage?.lastError ?? null };
  // An edit may have mended the URL meanwhile.
  const asRead = and(eq(webhooks.id, row.id), eq(webhooks.revision, row.revision));
  if (outage?.isGone && row.enabled) {
    const details = JSON.stringify({ enabled: false, reason: "gone", previous: { enabled: true } });
    const entry = sql`select null, ${randomId()}, ${Date.now()}, 'webhook.update', 'keyward', null, null, ${row.id}, ${details}
      where ${anyRow(webhooks, asRead, eq(webhooks.enabled, true))}`;
    const disabled = { ...health, enabled: false };
    await query(
      runtime,
      db.batch([db.insert(auditLog).select(entry), db.update(webhooks).set(disabled).where(asRead)]),
    );
    return { ...row, ...disabled };
  }
  if (health.failingSince === row.failingSince && health.lastError === row.lastError) return row;
  await writeWithinBudget(runtime, 1, [db.update(webhooks).set(health).where(asRead)]);
  return { ...row, ...health };
}
