// The table in which replicas register, so that a writer knows whom to tell.
import { eq, gt, sql } from "drizzle-orm";
import type { Region } from "../../base/region.ts";
import { SECOND } from "../../base/time.ts";
import type { Database, Statement } from "./client.ts";
import { replicas, state } from "./schema.ts";
import { DATABASE_NOW } from "./setup.ts";

/** A replica can be restarted on a machine whose clock differs, so writers count its lease as this much longer. */
const CLOCK_MARGIN_MS = 2 * SECOND;

export interface Registration {
  id: string;
  region: Region;
  leaseMs: number;
  /** The longest lease that an isolate may still hold from this replica. */
  isolateLeaseMs: number;
  /** Given when the replica has found a change that it was not told of. That writer may be waiting for this. */
  appliedVersion?: string;
}

/**
 * Registers a replica, and renews its lease once a third has passed; otherwise these write nothing.
 * They must be in the batch that reads: then a change is either in what was read, or its writer sees the replica.
 */
export function registrationStatements(db: Database, registration: Registration): Statement[] {
  const { id, region, leaseMs, isolateLeaseMs, appliedVersion = null } = registration;
  const endsIn = (ms: number) => sql`${DATABASE_NOW} + ${Math.ceil(ms) + CLOCK_MARGIN_MS}`;
  const expiresAt = sql`(select expires_at from replicas where id = ${id})`;
  return [
    db
      .insert(replicas)
      .select(
        sql`select ${id}, ${region}, ${endsIn(leaseMs)}, max(lease_ms, ${isolateLeaseMs}), ${appliedVersion} from state where true`,
      )
      .onConflictDoUpdate({
        target: replicas.id,
        set: {
          // Never shortened: the replica may not get this batch's answer.
          expiresAt: sql`max(expires_at, excluded.expires_at)`,
          isolateLeaseMs: sql`excluded.isolate_lease_ms`,
          appliedVersion: sql`coalesce(excluded.applied_version, applied_version)`,
        },
        setWhere: sql`expires_at < ${endsIn((leaseMs * 2) / 3)} or isolate_lease_ms != excluded.isolate_lease_ms
          or excluded.applied_version is not null`,
      }),
    // A writer of 0.1.0 knows nothing of replicas, but waits until this time.
    db.update(state).set({ longLeasesEndAt: expiresAt }).where(sql`long_leases_end_at < ${expiresAt}`),
    db
      .select({ ms: sql<number>`expires_at - ${DATABASE_NOW} - ${CLOCK_MARGIN_MS}`.as("ms") })
      .from(replicas)
      .where(eq(replicas.id, id)),
  ];
}

/** From the results of `registrationStatements`: how long the lease lasts, counted from when the batch was sent. */
export function grantedLeaseMs(results: unknown[]): number {
  return (results.at(-1) as { ms: number }[])[0]?.ms ?? 0;
}

export function selectLiveReplicas(db: Database) {
  return db.select().from(replicas).where(gt(replicas.expiresAt, DATABASE_NOW));
}

export type RegisteredReplica = typeof replicas.$inferSelect;
