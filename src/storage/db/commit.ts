import { SQL, sql } from "drizzle-orm";
import { randomId } from "../../base/crypto.ts";
import { RefusalError } from "../../base/errors.ts";
import { actorId, type Caller } from "../../base/principal.ts";
import { sleep } from "../../base/time.ts";
import { type AuditRecord, publishEvents, toAuditRecord } from "../events.ts";
import { call, inBackground, type Runtime } from "../runtime.ts";
import { type Check, callerChecks, checkStatement, failedCheck } from "./checks.ts";
import type { Database, Statement } from "./client.ts";
import { auditLog, state } from "./schema.ts";
import { DATABASE_NOW } from "./setup.ts";

export interface AuditEntry {
  action: string;
  target: string | null;
  /** SQL is evaluated before the writes, and gives a JSON object. Never a secret. */
  details?: Record<string, unknown> | SQL;
  /** For repeatable calls: the row is written only if this holds before the writes. */
  when?: SQL;
}

export interface Change {
  checks?: Check[];
  writes: Statement[];
  audit: AuditEntry;
  /** What isolates may have cached of the old state. Leave it out only if nothing cached is affected. */
  invalidates?: "credentials" | "rules";
  /** Touches any number of rows, so it may take longer than other calls. */
  bulk?: boolean;
}

/** D1 gives a batch 30 s; this is that many at the default STORAGE_TIMEOUT_MS. */
const BULK_TIMEOUT_FACTOR = 6;
/** Covers timers that fire early and clocks that tick at slightly different rates. */
const LEASE_MARGIN = { ms: 5, share: 0.01 };

function selectLongestLease(db: Database) {
  const ms = sql<number>`max(lease_ms, long_leases_end_at - ${DATABASE_NOW})`.as("ms");
  return db.select({ ms }).from(state);
}

export async function waitForLeaseExpiry(leaseMs: number): Promise<void> {
  if (leaseMs > 0) await sleep(Math.ceil(leaseMs * (1 + LEASE_MARGIN.share)) + LEASE_MARGIN.ms);
}

/** Runs `statements` in one transaction, if the caller is still valid and every check holds. */
async function transact(
  runtime: Runtime,
  caller: Caller,
  statements: Statement[],
  { checks: own = [], bulk }: Pick<Change, "checks" | "bulk">,
): Promise<{ leaseMs: number; results: unknown[] }> {
  const { db, settings } = runtime;
  const checks = [...callerChecks(caller.principal, Date.now()), ...own];
  const guards = checks.map((check, index) => checkStatement(db, check, index));
  const timeoutMs = settings.storageTimeoutMs * (bulk ? BULK_TIMEOUT_FACTOR : 1);
  try {
    const batch = db.batch([selectLongestLease(db), ...guards, ...statements]);
    const [[lease], ...results] = await call(runtime, "D1", batch, timeoutMs);
    return { leaseMs: lease?.ms ?? settings.leaseMs, results: results.slice(guards.length) };
  } catch (error) {
    const check = failedCheck(error, checks);
    throw check ? new RefusalError(check.otherwise) : error;
  }
}

/** For a change made outside D1: confirms the caller, and gives the lease to wait out afterwards. */
export async function confirmCaller(runtime: Runtime, caller: Caller): Promise<number> {
  return (await transact(runtime, caller, [], {})).leaseMs;
}

function insertAudit(db: Database, { principal, client }: Caller, { action, target, details = {}, when }: AuditEntry) {
  const json = details instanceof SQL ? details : JSON.stringify(details);
  const row = sql`null, ${randomId()}, ${Date.now()}, ${action}, ${actorId(principal)}, ${principal.name}, ${client.address.text}, ${target}, ${json}`;
  return db
    .insert(auditLog)
    .select(sql`select ${row} where ${when ?? sql`true`}`)
    .returning();
}

function replaceVersions(db: Database, invalidates: NonNullable<Change["invalidates"]>): Statement {
  return db.update(state).set({ version: randomId(), rulesVersion: invalidates === "rules" ? randomId() : undefined });
}

/**
 * The one way to change stored state: checks, audit row, writes and version in a single batch.
 * A change that invalidates caches returns only after every lease on the old state has ended,
 * even if it changed nothing: an earlier call that made the same change may still be waiting.
 */
export async function commit(runtime: Runtime, caller: Caller, change: Change): Promise<AuditRecord | undefined> {
  const { db } = runtime;
  const versions = change.invalidates ? [replaceVersions(db, change.invalidates)] : [];
  const statements = [insertAudit(db, caller, change.audit), ...change.writes, ...versions];
  const { leaseMs, results } = await transact(runtime, caller, statements, change);
  const records = (results[0] as Awaited<ReturnType<typeof insertAudit>>).map(toAuditRecord);
  const events = records.map((record) => ({ type: "audit" as const, ...record }));
  inBackground(runtime, publishEvents(runtime, events));
  if (change.invalidates) await waitForLeaseExpiry(leaseMs);
  return records[0];
}
