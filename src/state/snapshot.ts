import { type SQL, sql } from "drizzle-orm";
import { BUILT_IN_SCOPES, sortedSet } from "../base/access.ts";
import type { Ordinal } from "../base/ip.ts";
import { describeError } from "../base/log.ts";
import { listed } from "../db/bulk.ts";
import type { Statement } from "../db/client.ts";
import { MIGRATIONS, migrate } from "../db/migrate.ts";
import { state } from "../db/schema.ts";
import { inBackground, perIsolate, query, type Runtime } from "./runtime.ts";
import { bootstrapDigests, matchesSettings, recordSettings, requireSameSalt } from "./setup.ts";

export type StoredIpRule = [id: string, action: "allow" | "deny", first: Ordinal, last: Ordinal];
export type StoredProviderConfig = [reference: string, value: string, isSecret: 0 | 1];

/** What applies to every request. The object stays the same until it changes, so subjects memoize on it. */
export interface Rules {
  version: string;
  ipRules: StoredIpRule[];
  policy: string | null;
  catalogue: string[];
  /** Only those that the policy names. */
  providerConfigs: StoredProviderConfig[];
}

export interface Snapshot {
  version: string;
  rules: Rules;
  seed: string;
  hasImportedKeys: boolean;
  /** When the read began: the lease runs from there, however long the answer took. */
  readAt: number;
  /** Nothing cached, of any kind, is used from this time on. */
  freshUntil: number;
}

interface Memory {
  snapshot?: Snapshot;
  /** The snapshot whose renewal has been started. */
  renewing?: Snapshot;
  /** Set once the stored setup has been checked against this isolate's settings. */
  saltCheck?: string;
}

const memoryOf = perIsolate<Memory>(() => ({}));

const IP_RULES = sql`select json_group_array(json_array(id, action, first, last)) from ip_rules where enabled`;
const POLICY = sql`select document from policy`;
const CATALOGUE = sql`select json_group_array(name) from scopes`;
const PROVIDER_CONFIGS = sql`select json_group_array(json_array(provider || '/' || name, value, is_secret))
  from provider_configs, policy where instr(document, '"' || provider || '/' || name || '"')`;
const MIGRATION_NAMES = MIGRATIONS.map(({ name }) => name);

function selectState(runtime: Runtime, known: Rules | undefined, digests: string[]) {
  const ifChanged = (alias: string, part: SQL) =>
    sql<string | null>`case when rules_version != ${known?.version ?? ""} then (${part}) end`.as(alias);
  const countOf = (alias: string, rows: SQL) => sql<number>`(select count(*) from ${rows})`.as(alias);
  return runtime.db
    .select({
      version: state.version,
      rulesVersion: state.rulesVersion,
      leaseMs: state.leaseMs,
      seed: state.seed,
      saltCheck: state.saltCheck,
      hasImportedKeys: state.hasImportedKeys,
      migrations: countOf("migrations", sql`d1_migrations where name in ${listed(MIGRATION_NAMES)}`),
      recordedBootstrapKeys: countOf("bootstrap_keys", sql`key_secrets where hash in ${listed(digests)}`),
      ipRules: ifChanged("ip_rules", IP_RULES),
      policy: ifChanged("policy", POLICY),
      catalogue: ifChanged("catalogue", CATALOGUE),
      providerConfigs: ifChanged("provider_configs", PROVIDER_CONFIGS),
    })
    .from(state);
}

type StateRow = Awaited<ReturnType<typeof selectState>>[number];

function rulesFrom(row: StateRow): Rules {
  return {
    version: row.rulesVersion,
    ipRules: JSON.parse(row.ipRules ?? "[]"),
    policy: row.policy,
    catalogue: sortedSet([...BUILT_IN_SCOPES, ...JSON.parse(row.catalogue ?? "[]")]),
    providerConfigs: JSON.parse(row.providerConfigs ?? "[]"),
  };
}

async function tryRead(runtime: Runtime, known: Rules | undefined, alongside: Statement | undefined) {
  const stateQuery = selectState(runtime, known, await bootstrapDigests(runtime));
  const readAt = Date.now();
  try {
    const [[row], rows] = await query(runtime, runtime.db.batch([stateQuery, ...(alongside ? [alongside] : [])]));
    return row?.migrations === MIGRATIONS.length ? { row, rows: rows as unknown, readAt } : undefined;
  } catch (error) {
    if (/no such (table|column)/.test(describeError(error))) return undefined;
    throw error;
  }
}

/** Assumes that the database is ready, so that a cold isolate makes one round trip; prepares it if it is not. */
async function readPrepared(runtime: Runtime, known: Rules | undefined, alongside: Statement | undefined) {
  const memory = memoryOf(runtime);
  let read = await tryRead(runtime, known, alongside);
  if (!read) {
    await query(runtime, migrate(runtime.env.KEYWARD_DB));
    read = await tryRead(runtime, known, alongside);
  }
  if (read && read.row.saltCheck !== memory.saltCheck) {
    await requireSameSalt(runtime, read.row);
    if (read.row.saltCheck === null || !(await matchesSettings(runtime, read.row))) {
      await recordSettings(runtime, read.row);
      read = await tryRead(runtime, known, alongside);
      if (read) await requireSameSalt(runtime, read.row);
    }
    memory.saltCheck = read?.row.saltCheck ?? undefined;
  }
  if (!read) throw new Error("the database lacks its schema after migrating");
  return read;
}

/** Renews the lease. `alongside` runs in the same batch, so its rows belong to the returned version. */
export async function readSnapshot(
  runtime: Runtime,
  alongside?: Statement,
): Promise<{ snapshot: Snapshot; rows: unknown }> {
  const memory = memoryOf(runtime);
  const known = memory.snapshot?.rules;
  const { row, rows, readAt } = await readPrepared(runtime, known, alongside);
  const snapshot: Snapshot = {
    version: row.version,
    rules: known?.version === row.rulesVersion ? known : rulesFrom(row),
    seed: row.seed,
    hasImportedKeys: row.hasImportedKeys,
    readAt,
    // Writers wait out the stored lease, which another deployment may have lowered.
    freshUntil: readAt + Math.min(runtime.settings.leaseMs, row.leaseMs),
  };
  if (!memory.snapshot || readAt >= memory.snapshot.readAt) memory.snapshot = snapshot;
  return { snapshot, rows };
}

/** The cached snapshot while its lease lasts. Past half of the lease, starts a renewal that no request waits for. */
export function leasedSnapshot(runtime: Runtime): Snapshot | undefined {
  const memory = memoryOf(runtime);
  const { snapshot } = memory;
  const now = Date.now();
  if (!snapshot || now >= snapshot.freshUntil) return undefined;
  if (now - snapshot.readAt > snapshot.freshUntil - now && memory.renewing !== snapshot) {
    memory.renewing = snapshot;
    inBackground(runtime, readSnapshot(runtime));
  }
  return snapshot;
}

export async function currentSnapshot(runtime: Runtime): Promise<Snapshot> {
  return leasedSnapshot(runtime) ?? (await readSnapshot(runtime)).snapshot;
}
