import { sql } from "drizzle-orm";
import type { Env } from "../../base/env.ts";
import { SECOND, toIso, withDeadline } from "../../base/time.ts";
import { asRows } from "../../storage/db/bulk.ts";
import { databaseOf } from "../../storage/db/client.ts";
import { auditLog, bans } from "../../storage/db/schema.ts";
import { type FeedEvent, feedOf, toAuditRecord } from "../../storage/events.ts";
import type { Ban } from "./strikes.ts";

export interface Actor {
  id: string;
  name: string | null;
  ip: string | null;
}

/** A ban or a lift that is not yet copied to D1. */
export interface BanEvent {
  id: string;
  /** Ascends strictly within an object, so that a late delivery cannot undo a later one. */
  at: number;
  ip: string;
  action: "ban.automatic" | "ban.create" | "ban.lift";
  actor: Actor;
  ban?: Ban;
}

const DELIVERY_TIMEOUT_MS = 5 * SECOND;

function auditRow({ id, at, ip, action, actor, ban }: BanEvent) {
  const details = ban
    ? { bannedUntil: toIso(ban.until), failedAttempts: ban.failedAttempts, source: ban.source, reason: ban.reason }
    : {};
  return { id, at, action, actor: actor.id, actorName: actor.name, ip: actor.ip, target: ip, details };
}

/** The feed's object, which gathers the automatic bans of all addresses so that a flood of them is a few D1 writes. */
export interface BanCollector {
  collectBans(events: BanEvent[]): Promise<void>;
}

/** Copies events to the ban list and the audit log, and gives those that are new. Repeating it changes nothing. */
export async function saveBanEvents(env: Env, events: BanEvent[]): Promise<FeedEvent[]> {
  const db = databaseOf(env.KEYWARD_DB);
  const listings = events.map(({ ip, at, ban }) => {
    const { until = 0, failedAttempts = 0, source = "", reason = "" } = ban ?? {};
    return { ip, bannedUntil: until, failedAttempts, source, reason, changedAt: at };
  });
  const excluded = (column: string) => sql.raw(`excluded.${column}`);
  const batch = db.batch([
    db
      .insert(auditLog)
      .select(asRows(auditLog, events.map(auditRow)))
      .onConflictDoNothing()
      .returning(),
    db
      .insert(bans)
      .select(asRows(bans, listings))
      .onConflictDoUpdate({
        target: bans.ip,
        set: {
          bannedUntil: excluded("banned_until"),
          failedAttempts: excluded("failed_attempts"),
          source: excluded("source"),
          reason: excluded("reason"),
          changedAt: excluded("changed_at"),
        },
        setWhere: sql`changed_at <= excluded.changed_at`,
      }),
  ]);
  const [added] = await withDeadline(batch, DELIVERY_TIMEOUT_MS);
  return added.map((row) => ({ type: "audit" as const, ...toAuditRecord(row) }));
}

/** An administrator's ban or lift goes straight to D1, so that it is listed when the call returns. */
export async function deliver(env: Env, events: BanEvent[]): Promise<void> {
  if (events.length === 0) return;
  if (events.every(({ action }) => action === "ban.automatic")) {
    return withDeadline((feedOf(env) as unknown as BanCollector).collectBans(events), DELIVERY_TIMEOUT_MS);
  }
  const saved = await saveBanEvents(env, events);
  // The live feed is best effort; the audit log already has the rows.
  withDeadline(feedOf(env).publish(saved), DELIVERY_TIMEOUT_MS).catch(() => {});
}
