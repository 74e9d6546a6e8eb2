import type { Env } from "../base/env.ts";
import { toIso } from "../base/time.ts";
import type { auditLog } from "./db/schema.ts";
import { callWithRetries } from "./objects.ts";
import { call, type Runtime } from "./runtime.ts";

export interface AuditRecord {
  id: string;
  at: string;
  action: string;
  actor: string;
  actorName: string | null;
  ip: string | null;
  target: string | null;
  details: Record<string, unknown>;
}

export function toAuditRecord(row: Omit<typeof auditLog.$inferSelect, "seq">): AuditRecord {
  const { id, at, action, actor, actorName, ip, target, details } = row;
  return { id, at: toIso(at), action, actor, actorName, ip, target, details };
}

export type FeedEvent =
  | ({ type: "audit" } & AuditRecord)
  | { type: "failures" | "throttled" | "blocked"; at: string; source: string; ip: string; count: number };

export interface Feed {
  publish(events: FeedEvent[]): Promise<void>;
  fetch(request: Request): Promise<Response>;
}

export function feedOf(env: Env): Feed {
  return env.KEYWARD_FEED.getByName("feed") as unknown as Feed;
}

export async function publishEvents(runtime: Runtime, events: FeedEvent[]): Promise<void> {
  await call(runtime, "Durable Object", feedOf(runtime.env).publish(events));
}

export interface WebhookWatch {
  watchAuditLog(): Promise<void>;
}

/** Has the audit log looked at for webhooks' events now, and every few seconds from now on. */
export function watchAuditLog(runtime: Runtime): Promise<void> {
  const watcher = () => runtime.env.KEYWARD_FEED.getByName("webhooks") as unknown as WebhookWatch;
  return callWithRetries(runtime, () => watcher().watchAuditLog());
}
