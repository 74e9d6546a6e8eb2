import { SQL, sql } from "drizzle-orm";
import { randomId } from "../../base/crypto.ts";
import { RefusalError } from "../../base/errors.ts";
import { actorId, type Caller } from "../../base/principal.ts";
import { sleep } from "../../base/time.ts";
import type { ChangeNotice } from "../cache/replica-protocol.ts";
import { tellReplicas } from "../cache/tell-replicas.ts";
import type { Tag } from "../changes.ts";
import { type AuditRecord, publishEvents, toAuditRecord, watchAuditLog } from "../events.ts";
import { call, inBackground, type Runtime } from "../runtime.ts";
import { type Check, callerChecks, checkStatement, failedCheck } from "./checks.ts";
import type { Database, Statement } from "./client.ts";
import { type RegisteredReplica, selectLiveReplicas } from "./replica-leases.ts";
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
  /** What may be cached of the old state: credentials, or the rules as well. Leave it out only if nothing cached is affected. */
  invalidates?: "credentials" | "rules";
  /** Narrows `invalidates` to the credentials with these tags, so that the others stay cached. */
  only?: Tag[];
  /** Touches any number of rows, so it may take longer than other calls. */
  bulk?: boolean;
}

/** D1 gives a batch 30 s; this is that many at the default STORAGE_TIMEOUT_MS. */
const BULK_TIMEOUT_FACTOR = 6;
/** Covers timers that fire early and clocks that tick at slightly different rates. */
const LEASE_MARGIN = { ms: 5, share: 0.01 };

/** How many changes a cache can fall behind and still keep what they did not touch. */
const KEPT_CHANGES = 64;

/** What a writer must wait for once its transaction is over. */
interface Leases {
  /** The longest that an isolate may hold. */
  isolateMs: number;
  replicas: RegisteredReplica[];
  notice: ChangeNotice;
}

function selectLeases(db: Database) {
  const { version, changes, rulesVersion, hasImportedKeys } = state;
  const ms = sql<number>`max(lease_ms, isolate_leases_end_at - ${DATABASE_NOW})`.as("ms");
  const hasWebhooks = sql<number>`exists (select 1 from webhooks where enabled)`.as("has_webhooks");
  return db.select({ ms, hasWebhooks, version, changes, rulesVersion, hasImportedKeys }).from(state);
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
): Promise<{ leases: Leases; hasWebhooks: boolean; results: unknown[] }> {
  const { db, settings } = runtime;
  const checks = [...callerChecks(caller.principal, Date.now()), ...own];
  const guards = checks.map((check, index) => checkStatement(db, check, index));
  const timeoutMs = settings.storageTimeoutMs * (bulk ? BULK_TIMEOUT_FACTOR : 1);
  try {
    const batch = db.batch([selectLiveReplicas(db), ...guards, ...statements, selectLeases(db)]);
    const [replicas, ...results] = await call(runtime, "D1", batch, timeoutMs);
    const [{ ms, hasWebhooks, ...notice }] = results.pop() as [Awaited<ReturnType<typeof selectLeases>>[number]];
    const isolateMs = Math.max(ms, ...replicas.map(({ isolateLeaseMs }) => isolateLeaseMs));
    return {
      leases: { isolateMs, replicas, notice },
      hasWebhooks: hasWebhooks === 1,
      results: results.slice(guards.length),
    };
  } catch (error) {
    const check = failedCheck(error, checks);
    throw check ? new RefusalError(check.otherwise) : error;
  }
}

/** For a change made outside D1: confirms the caller, and gives the lease to wait out afterwards. */
export async function confirmCaller(
  runtime: Runtime,
  caller: Caller,
): Promise<{ leaseMs: number; hasTrustedKeys: boolean }> {
  const flag = runtime.db.select({ hasTrustedKeys: state.hasTrustedKeys }).from(state);
  const { leases, results } = await transact(runtime, caller, [flag], {});
  const [[{ hasTrustedKeys }]] = results as [[Awaited<typeof flag>[number]]];
  return { leaseMs: leases.isolateMs, hasTrustedKeys };
}

/** For a change made outside D1 that the rules must also show. Returns when no cache holds the rules as they were before `writes`. */
export async function updateRules(runtime: Runtime, caller: Caller, writes: Statement[]): Promise<void> {
  const versions = replaceVersions(runtime.db, { invalidates: "rules", only: [] });
  await breakLeases(runtime, (await transact(runtime, caller, [...writes, versions], {})).leases);
}

/** Isolates take their leases from the replicas, so the wait for theirs starts once every replica has been told. */
async function breakLeases(runtime: Runtime, { isolateMs, replicas, notice }: Leases): Promise<void> {
  await tellReplicas(runtime, replicas, notice);
  await waitForLeaseExpiry(isolateMs);
}

/** Runs a deletion. If the record is already gone, an earlier call may have been saved but not confirmed, so this confirms it. */
export async function confirmingIfGone(runtime: Runtime, caller: Caller, deletion: () => Promise<void>): Promise<void> {
  try {
    await deletion();
  } catch (error) {
    if (error instanceof RefusalError && error.refusal.code === "not_found") {
      const { leases } = await transact(runtime, caller, [], {});
      if (leases.replicas.length > 0) await breakLeases(runtime, leases);
    }
    throw error;
  }
}

function insertAudit(db: Database, { principal, client }: Caller, { action, target, details = {}, when }: AuditEntry) {
  const json = details instanceof SQL ? details : JSON.stringify(details);
  const row = sql`null, ${randomId()}, ${Date.now()}, ${action}, ${actorId(principal)}, ${principal.name}, ${client.address.text}, ${target}, ${json}`;
  return db
    .insert(auditLog)
    .select(sql`select ${row} where ${when ?? sql`true`}`)
    .returning();
}

function replaceVersions(
  db: Database,
  { invalidates, only = ["credentials"] }: Pick<Change, "invalidates" | "only">,
): Statement {
  const version = randomId();
  const tags: Tag[] = invalidates === "rules" ? ["rules", ...only] : only;
  const kept = sql`iif(json_array_length(changes) >= ${KEPT_CHANGES}, json_remove(changes, '$[0]'), changes)`;
  return db.update(state).set({
    version,
    rulesVersion: invalidates === "rules" ? randomId() : undefined,
    changes: sql`json_insert(${kept}, '$[#]', json_array(version, ${version}, json(${JSON.stringify(tags)})))`,
  });
}

/**
 * The one way to change stored state: checks, audit row, writes and version in a single batch.
 * A change that invalidates caches returns only after every lease on the old state has ended,
 * even if it changed nothing: an earlier call that made the same change may still be waiting.
 */
export async function commit(runtime: Runtime, caller: Caller, change: Change): Promise<AuditRecord | undefined> {
  const { db } = runtime;
  const versions = change.invalidates ? [replaceVersions(db, change)] : [];
  const statements = [insertAudit(db, caller, change.audit), ...change.writes, ...versions];
  const { leases, hasWebhooks, results } = await transact(runtime, caller, statements, change);
  const records = (results[0] as Awaited<ReturnType<typeof insertAudit>>).map(toAuditRecord);
  const events = records.map((record) => ({ type: "audit" as const, ...record }));
  inBackground(runtime, publishEvents(runtime, events));
  // Only for speed. If this call is lost, the watcher finds the audit row by itself.
  if (hasWebhooks && records.length > 0) inBackground(runtime, watchAuditLog(runtime));
  if (change.invalidates) await breakLeases(runtime, leases);
  return records[0];
}
