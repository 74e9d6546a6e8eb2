import { sql } from "drizzle-orm";
import type { Env } from "../../base/env.ts";
import { SECOND, toIso, withDeadline } from "../../base/time.ts";
import { asRows } from "../../storage/db/bulk.ts";
import { databaseOf } from "../../storage/db/client.ts";
import { auditLog, bans } from "../../storage/db/schema.ts";
import { feedOf, toAuditRecord } from "../../storage/events.ts";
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

/** Copies notices to the ban list and the audit log. Repeating a delivery changes nothing. */
export async function deliver(env: Env, notices: BanEvent[]): Promise<void> {
  const latest = notices.at(-1);
  if (!latest) return;
  const db = databaseOf(env.KEYWARD_DB);
  const { until = 0, failedAttempts = 0, source = "", reason = "" } = latest.ban ?? {};
  const listing = { bannedUntil: until, failedAttempts, source, reason, changedAt: latest.at };
  const batch = db.batch([
    db
      .insert(auditLog)
      .select(asRows(auditLog, notices.map(auditRow)))
      .onConflictDoNothing()
      .returning(),
    db
      .insert(bans)
      .values({ ip: latest.ip, ...listing })
      .onConflictDoUpdate({ target: bans.ip, set: listing, setWhere: sql`${bans.changedAt} <= ${latest.at}` }),
  ]);
  const [added] = await withDeadline(batch, DELIVERY_TIMEOUT_MS);
  const events = added.map((row) => ({ type: "audit" as const, ...toAuditRecord(row) }));
  // The live feed is best effort; the audit log already has the rows.
  withDeadline(feedOf(env).publish(events), DELIVERY_TIMEOUT_MS).catch(() => {});
}
