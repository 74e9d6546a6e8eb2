// The events that the audit log does not hold.
import { eq } from "drizzle-orm";
import type { Env } from "../../base/env.ts";
import { SECOND, withDeadline } from "../../base/time.ts";
import { type Database, databaseOf } from "../../storage/db/client.ts";
import { webhooks } from "../../storage/db/schema.ts";
import { watchAuditLog } from "../../storage/events.ts";
import { callWithRetries } from "../../storage/objects.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { wants } from "./event-types.ts";
import type { WebhookEvent } from "./message.ts";
import { senderOf } from "./stub.ts";

const TIMEOUT_MS = 5 * SECOND;

function selectEnabled(db: Database) {
  const { id, events, enabled } = webhooks;
  return db.select({ id, events, enabled }).from(webhooks).where(eq(enabled, true));
}

/** Lets every call finish, so that one object's fault does not cut the others short. */
async function finishAll(calls: Promise<void>[]): Promise<void> {
  const failed = (await Promise.allSettled(calls)).find((result) => result.status === "rejected");
  if (failed) throw failed.reason;
}

/**
 * When this resolves, each webhook that wants one of the events has stored it. Otherwise it throws, and the
 * call can be repeated: a webhook ignores an id that it was given in the last seven days.
 */
export async function raiseEvents(env: Env, events: WebhookEvent[]): Promise<void> {
  if (events.length === 0) return;
  const subscribers = await withDeadline(selectEnabled(databaseOf(env.KEYWARD_DB)).all(), TIMEOUT_MS);
  await finishAll(
    subscribers.map(async (webhook) => {
      const wanted = events.filter(({ type }) => wants(webhook, type));
      if (wanted.length > 0) await withDeadline(senderOf(env, webhook.id).queueEvents(webhook.id, wanted), TIMEOUT_MS);
    }),
  );
}

/** For the hourly cron. Starts the search for expiring keys, and restarts any object that has lost its alarm. */
export async function wakeWebhooks(runtime: Runtime): Promise<void> {
  const enabled = await query(runtime, selectEnabled(runtime.db));
  if (enabled.length === 0) return;
  await finishAll([
    watchAuditLog(runtime),
    ...enabled.map((webhook) =>
      callWithRetries(runtime, () =>
        senderOf(runtime.env, webhook.id).wakeWebhook(webhook.id, wants(webhook, "key.expiring")),
      ),
    ),
  ]);
}
