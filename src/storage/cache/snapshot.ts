import { type SQL, sql } from "drizzle-orm";
import { BUILT_IN_SCOPES, sortedSet } from "../../base/access.ts";
import { describeError } from "../../base/log.ts";
import { listed } from "../db/bulk.ts";
import type { Statement } from "../db/client.ts";
import { factStatements } from "../db/fact-queries.ts";
import { MIGRATIONS, migrate } from "../db/migrate.ts";
import { state } from "../db/schema.ts";
import { bootstrapDigests, matchesSettings, recordSettings, requireSameSalt } from "../db/setup.ts";
import type { Fact, FactQuery, Rules, Snapshot } from "../facts.ts";
import { inBackground, perIsolate, query, type Runtime } from "../runtime.ts";

interface Memory {
  snapshot?: Snapshot;
  /** The snapshot whose renewal has been started. */
  renewing?: Snapshot;
  /** Set once the stored setup has been checked against this isolate's settings. */
  saltCheck?: string;
}

const memoryOf = perIsolate<Memory>(() => ({}));

/** A subquery whose `value` is each "provider/name" that the stored policy injects. */
export const INJECTED_REFERENCES = sql`(select distinct header.value as value from policy,
  json_each(document, '$.rules') as rule, json_each(rule.value, '$.inject') as header)`;

/** The provider configs that a subquery of references names, found by their key. */
export function configsAmong(references: SQL): SQL {
  return sql`${references} as named cross join provider_configs
    on provider = substr(named.value, 1, instr(named.value, '/') - 1) and name = substr(named.value, instr(named.value, '/') + 1)`;
}

const MIGRATION_NAMES = MIGRATIONS.map(({ name }) => name);

/** The rules, unless `known` is current. Each part has a row of its own, since D1 allows a row 2 MB. */
function selectRules(runtime: Runtime, known: Rules | undefined) {
  const changed = sql`(select 1 from state where rules_version != ${known?.version ?? ""})`;
  const parts = sql`(
    select 'ipRules' as part, (select json_group_array(json_array(id, action, first, last)) from ip_rules where enabled) as json from ${changed}
    union all select 'catalogue', (select json_group_array(name) from scopes) from ${changed}
    union all select 'policy', json_object('document', document, 'etag', etag) from ${changed} cross join policy
    union all select 'providerConfigs', json_array(named.value, provider_configs.value, is_secret)
      from ${changed} cross join ${configsAmong(INJECTED_REFERENCES)}
  )`;
  return runtime.db.select({ part: sql<keyof Rules>`part`.as("part"), json: sql<string>`json`.as("json") }).from(parts);
}

function selectState(runtime: Runtime, digests: string[]) {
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
    })
    .from(state);
}

function rulesFrom(version: string, rows: Awaited<ReturnType<typeof selectRules>>): Rules {
  const parsed = (wanted: keyof Rules) =>
    rows.filter(({ part }) => part === wanted).map(({ json }) => JSON.parse(json));
  return {
    version,
    ipRules: parsed("ipRules")[0],
    policy: parsed("policy")[0] ?? null,
    catalogue: sortedSet([...BUILT_IN_SCOPES, ...parsed("catalogue")[0]]),
    providerConfigs: parsed("providerConfigs"),
  };
}

async function tryRead(runtime: Runtime, known: Rules | undefined, alongside: Statement[]) {
  const stateQuery = selectState(runtime, await bootstrapDigests(runtime));
  const readAt = Date.now();
  try {
    const batch = runtime.db.batch([stateQuery, selectRules(runtime, known), ...alongside]);
    const [[row], ruleRows, ...rows] = await query(runtime, batch);
    return row?.migrations === MIGRATIONS.length ? { row, ruleRows, rows: rows as unknown[], readAt } : undefined;
  } catch (error) {
    if (/no such (table|column)/.test(describeError(error))) return undefined;
    throw error;
  }
}

/** Assumes that the database is ready, so that a cold isolate makes one round trip; prepares it if it is not. */
async function readPrepared(runtime: Runtime, known: Rules | undefined, alongside: Statement[]) {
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

/** Renews the lease. The facts are read in the same batch, so they belong to the returned version. */
export async function readSnapshot(
  runtime: Runtime,
  queries: FactQuery[] = [],
): Promise<{ snapshot: Snapshot; facts: Map<string, Fact> }> {
  const { statements, factsIn } = await factStatements(runtime, queries);
  const memory = memoryOf(runtime);
  const known = memory.snapshot?.rules;
  const { row, ruleRows, rows, readAt } = await readPrepared(runtime, known, statements);
  const snapshot: Snapshot = {
    version: row.version,
    rules: known?.version === row.rulesVersion ? known : rulesFrom(row.rulesVersion, ruleRows),
    seed: row.seed,
    hasImportedKeys: row.hasImportedKeys,
    readAt,
    // Writers wait out the stored lease, which another deployment may have lowered.
    freshUntil: readAt + Math.min(runtime.settings.leaseMs, row.leaseMs),
  };
  if (!memory.snapshot || readAt >= memory.snapshot.readAt) memory.snapshot = snapshot;
  return { snapshot, facts: await factsIn(rows) };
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
