import { and, asc, eq, isNotNull, sql } from "drizzle-orm";
import { randomId } from "../../base/crypto.ts";
import { fail, invalidField, RefusalError, refusal } from "../../base/errors.ts";
import type { Caller } from "../../base/principal.ts";
import { anyRow, CHANGED_MEANWHILE, retryingOnChange } from "../../storage/db/checks.ts";
import { commit } from "../../storage/db/commit.ts";
import { listPage, type Page, type PageQuery } from "../../storage/db/paging.ts";
import { webhooks } from "../../storage/db/schema.ts";
import { watchAuditLog } from "../../storage/events.ts";
import { callWithRetries } from "../../storage/objects.ts";
import { logFailure, query, type Runtime } from "../../storage/runtime.ts";
import { requireOperator } from "../identity/authority.ts";
import { requireSecretsKey, seal } from "../secrets/cipher.ts";
import {
  type CreatedWebhook,
  type NewWebhook,
  toWebhookRecord,
  type WebhookPatch,
  type WebhookRecord,
  type WebhookRow,
} from "./record.ts";
import { newSecret, secretReference } from "./signing.ts";
import { senderOf } from "./stub.ts";
import { whyNotDeliverable } from "./url.ts";

/** One invocation must be able to call every webhook's object. */
const MOST_WEBHOOKS = 16;

export const NO_SUCH_WEBHOOK = refusal("not_found", "No webhook has this id.");

/** A webhook hears of every organization. */
export function requireWebhookAccess({ principal }: Caller): void {
  requireOperator(principal, "see or change webhooks");
}

function requireDeliverable({ settings }: Runtime, url: string): void {
  const problem = whyNotDeliverable(url, settings.development);
  if (problem) throw new RefusalError(invalidField("url", problem));
}

/** A URL's path or query can be a credential, so the audit log gets only its origin. */
function auditDetails({ url, ...fields }: WebhookPatch): Record<string, unknown> {
  return { ...(url !== undefined && { origin: new URL(url).origin }), ...fields };
}

/** Stops the old settings from being used further. If this fails, the sender still reads them anew within 40 attempts. */
async function tellSender(runtime: Runtime, id: string): Promise<void> {
  await callWithRetries(runtime, () => senderOf(runtime.env, id).wakeWebhook(id)).catch((error: unknown) =>
    logFailure(runtime, error),
  );
}

async function requireRow(runtime: Runtime, caller: Caller, id: string): Promise<WebhookRow> {
  requireWebhookAccess(caller);
  const [row] = await query(runtime, runtime.db.select().from(webhooks).where(eq(webhooks.id, id)));
  return row ?? fail(NO_SUCH_WEBHOOK.code, NO_SUCH_WEBHOOK.detail);
}

export async function getWebhook(runtime: Runtime, caller: Caller, id: string): Promise<WebhookRecord> {
  return toWebhookRecord(await requireRow(runtime, caller, id));
}

export async function listWebhooks(runtime: Runtime, caller: Caller, page: PageQuery): Promise<Page<WebhookRecord>> {
  requireWebhookAccess(caller);
  return listPage(runtime, page, {
    table: webhooks,
    select: () => runtime.db.select().from(webhooks).$dynamic(),
    orderBy: { seq: webhooks.seq },
    toItem: toWebhookRecord,
  });
}

/** Those whose last attempt failed, longest failing first. One that a 410 disabled is among them. */
export async function listFailingWebhooks(runtime: Runtime, caller: Caller): Promise<WebhookRecord[]> {
  requireWebhookAccess(caller);
  const { failingSince } = webhooks;
  const failing = runtime.db.select().from(webhooks).where(isNotNull(failingSince)).orderBy(asc(failingSince));
  return (await query(runtime, failing)).map(toWebhookRecord);
}

export async function createWebhook(runtime: Runtime, caller: Caller, input: NewWebhook): Promise<CreatedWebhook> {
  requireWebhookAccess(caller);
  requireDeliverable(runtime, input.url);
  const [id, secret] = [randomId(), newSecret()];
  const sealed = await seal(requireSecretsKey(runtime.settings), secretReference(id), secret);
  const row = { ...input, id, secret: sealed, createdAt: Date.now(), revision: 0, failingSince: null, lastError: null };
  // Before the commit, so that no crash can leave a webhook unwatched.
  await watchAuditLog(runtime);
  await commit(runtime, caller, {
    checks: [
      {
        holds: sql`(select count(*) from ${webhooks}) < ${MOST_WEBHOOKS}`,
        otherwise: refusal("conflict", `There can be at most ${MOST_WEBHOOKS} webhooks. Delete one first.`),
      },
    ],
    writes: [runtime.db.insert(webhooks).values(row)],
    audit: { action: "webhook.create", target: id, details: auditDetails(input) },
  });
  return { ...toWebhookRecord(row), secret };
}

export function updateWebhook(
  runtime: Runtime,
  caller: Caller,
  id: string,
  patch: WebhookPatch,
): Promise<WebhookRecord> {
  return retryingOnChange(async () => {
    const before = await requireRow(runtime, caller, id);
    if (patch.url !== undefined) requireDeliverable(runtime, patch.url);
    const changes = { ...patch, revision: before.revision + 1, failingSince: null, lastError: null };
    const previous = Object.fromEntries(Object.keys(patch).map((field) => [field, Reflect.get(before, field)]));
    const asRead = and(eq(webhooks.id, id), eq(webhooks.revision, before.revision));
    if (patch.enabled) await watchAuditLog(runtime);
    await commit(runtime, caller, {
      checks: [{ holds: anyRow(webhooks, asRead, eq(webhooks.enabled, before.enabled)), otherwise: CHANGED_MEANWHILE }],
      writes: [runtime.db.update(webhooks).set(changes).where(asRead)],
      // The sender reads `events` and `enabled` from this entry, to know which later entries to send.
      audit: {
        action: "webhook.update",
        target: id,
        details: { ...auditDetails(patch), previous: auditDetails(previous) },
      },
    });
    await tellSender(runtime, id);
    return toWebhookRecord({ ...before, ...changes });
  });
}

/** Its waiting events and its attempts go with it. */
export async function deleteWebhook(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  const { url } = await requireRow(runtime, caller, id);
  await commit(runtime, caller, {
    checks: [{ holds: anyRow(webhooks, eq(webhooks.id, id)), otherwise: NO_SUCH_WEBHOOK }],
    writes: [runtime.db.delete(webhooks).where(eq(webhooks.id, id))],
    audit: { action: "webhook.delete", target: id, details: auditDetails({ url }) },
  });
  await tellSender(runtime, id);
}
