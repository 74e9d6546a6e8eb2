import { sql } from "drizzle-orm";
import type { Env } from "../../base/env.ts";
import { SECOND, toIso, withDeadline } from "../../base/time.ts";
import { asRows, replacing } from "../../storage/db/bulk.ts";
import { type Database, databaseOf, type Statement } from "../../storage/db/client.ts";
import { auditLog, bans } from "../../storage/db/schema.ts";
import { writesPerRow, writeWithinBudget } from "../../storage/db/write-budget.ts";
import { type FeedEvent, feedOf, toAuditRecord } from "../../storage/events.ts";
import type { Runtime } from "../../storage/runtime.ts";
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

export function auditRow({ id, at, ip, action, actor, ban }: BanEvent) {
  const details = ban
    ? { bannedUntil: toIso(ban.until), failedAttempts: ban.failedAttempts, source: ban.source, reason: ban.reason }
    : {};
  return { id, at, action, actor: actor.id, actorName: actor.name, ip: actor.ip, target: ip, details };
}

/** The feed's object, which gathers the automatic bans of all addresses so that a flood of them is a few D1 writes. */
export interface BanCollector {
  collectBans(events: BanEvent[]): Promise<void>;
}

/** Copies bans and lifts to the list. An older one never replaces a newer. */
export function writeListings(db: Database, events: Pick<BanEvent, "ip" | "at" | "ban">[]): Statement {
  const listings = events.map(({ ip, at, ban }) => {
    const { until = 0, failedAttempts = 0, source = "", reason = "" } = ban ?? {};
    return { ip, bannedUntil: until, failedAttempts, source, reason, changedAt: at };
  });
  return db
    .insert(bans)
    .select(asRows(bans, listings))
    .onConflictDoUpdate({
      target: bans.ip,
      set: replacing(bans, "bannedUntil", "failedAttempts", "source", "reason", "changedAt"),
      setWhere: sql`changed_at <= excluded.changed_at`,
    });
}

/** Copies events to the audit log and the ban list. The first statement gives those that are new. Repeating them changes nothing. */
function writeEvents(db: Database, events: BanEvent[]): [Statement, Statement] {
  return [
    db
      .insert(auditLog)
      .select(asRows(auditLog, events.map(auditRow)))
      .onConflictDoNothing()
      .returning(),
    writeListings(db, events),
  ];
}

function newEvents([added]: readonly unknown[]): FeedEvent[] {
  return (added as (typeof auditLog.$inferSelect)[]).map((row) => ({ type: "audit", ...toAuditRecord(row) }));
}

/** Gives the events that are new. Past the daily write budget the bans still hold, but are not listed. */
export async function saveAutomaticBans(runtime: Runtime, events: BanEvent[]): Promise<FeedEvent[]> {
  const rows = events.length * (writesPerRow(auditLog) + writesPerRow(bans));
  const results = await writeWithinBudget(runtime, rows, writeEvents(runtime.db, events));
  return results ? newEvents(results) : [];
}

/** An administrator's ban or lift goes straight to D1, so that it is listed when the call returns. */
export async function deliver(env: Env, events: BanEvent[]): Promise<void> {
  if (events.length === 0) return;
  if (events.every(({ action }) => action === "ban.automatic")) {
    return withDeadline((feedOf(env) as unknown as BanCollector).collectBans(events), DELIVERY_TIMEOUT_MS);
  }
  const db = databaseOf(env.KEYWARD_DB);
  const saved = newEvents(await withDeadline(db.batch(writeEvents(db, events)), DELIVERY_TIMEOUT_MS));
  // The live feed is best effort; the audit log already has the rows.
  withDeadline(feedOf(env).publish(saved), DELIVERY_TIMEOUT_MS).catch(() => {});
}
