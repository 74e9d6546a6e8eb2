// The one read behind every lease: the version, the rules if they changed, and any facts, in a single batch.
import { type SQL, sql } from "drizzle-orm";
import { BUILT_IN_SCOPES, sortedSet } from "../../base/access.ts";
import { describeError } from "../../base/log.ts";
import { BOOTSTRAP_KEY_ID } from "../../base/principal.ts";
import type { History } from "../changes.ts";
import type { Fact, FactQuery, Rules } from "../facts.ts";
import { query, type Runtime } from "../runtime.ts";
import type { Statement } from "./client.ts";
import { factStatements } from "./fact-queries.ts";
import { MIGRATIONS, migrate } from "./migrate.ts";
import { state } from "./schema.ts";

/** The `state` row, as caches keep it. */
export interface State extends History {
  rulesVersion: string;
  hasImportedKeys: boolean;
  /** The longest lease that an isolate may take. */
  leaseMs: number;
  seed: string;
  saltCheck: string | null;
  /** Of every bootstrap key that this database has seen. */
  bootstrapDigests: string[];
}

export interface StateRead {
  state: State;
  rules: Rules;
  /** By cache key. A query that matched nothing has no entry. */
  facts: Map<string, Fact>;
  /** The results of the statements given as `after`. */
  results: unknown[];
  /** When the batch was sent. */
  readAt: number;
}

/** A subquery whose `value` is each "provider/name" that the stored policy injects. */
export const INJECTED_REFERENCES = sql`(select distinct header.value as value from policy,
  json_each(document, '$.rules') as rule, json_each(rule.value, '$.inject') as header)`;

/** The provider configs that a subquery of references names, found by their key. */
export function configsAmong(references: SQL): SQL {
  return sql`${references} as named cross join provider_configs
    on provider = substr(named.value, 1, instr(named.value, '/') - 1) and name = substr(named.value, instr(named.value, '/') + 1)`;
}

/** Migrations are applied in order, so this one stands for all. */
const LAST_MIGRATION = MIGRATIONS.at(-1)?.name;

const MOST_LISTED_BANS = 2000;

function selectTrust(): SQL {
  const bans = sql`select ip from bans where banned_until > ${Date.now()} and source = 'manual' limit ${MOST_LISTED_BANS + 1}`;
  return sql`(select json_object('manualBans', iif(count(*) > ${MOST_LISTED_BANS}, null, json_group_array(ip))) from (${bans}))`;
}

/** The rules, unless `known` is current. Each part has a row of its own, since D1 allows a row 2 MB. */
function selectRules({ db }: Runtime, known: Rules | undefined) {
  const changed = sql`(select 1 from state where rules_version != ${known?.version ?? ""})`;
  const parts = sql`(
    select 'ipRules' as part, (select json_group_array(json_array(id, action, first, last)) from ip_rules where enabled) as json from ${changed}
    union all select 'catalogue', (select json_group_array(name) from scopes) from ${changed}
    union all select 'policy', json_object('document', document, 'etag', etag) from ${changed} cross join policy
    union all select 'trust', ${selectTrust()} from ${changed} cross join state where has_trusted_keys
    union all select 'providerConfigs', json_array(named.value, provider_configs.value, is_secret)
      from ${changed} cross join ${configsAmong(INJECTED_REFERENCES)}
  )`;
  return db.select({ part: sql<keyof Rules>`part`.as("part"), json: sql<string>`json`.as("json") }).from(parts);
}

function selectState({ db }: Runtime) {
  const { version, rulesVersion, hasImportedKeys, leaseMs, seed, saltCheck } = state;
  const isMigrated = sql<number>`exists (select 1 from d1_migrations where name = ${LAST_MIGRATION})`;
  const digests = sql`(select json_group_array(hash) from key_secrets where key_id = ${BOOTSTRAP_KEY_ID})`;
  return db
    .select({
      ...{ version, rulesVersion, hasImportedKeys, leaseMs, seed, saltCheck },
      // Unquoted, since SQLite takes a quoted name that no column has yet for text.
      changes: sql`changes`.mapWith(state.changes).as("changes"),
      isMigrated: isMigrated.as("is_migrated"),
      bootstrapDigests: digests.mapWith((json): string[] => JSON.parse(json)).as("bootstrap_digests"),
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
    trust: parsed("trust")[0],
  };
}

/** Undefined if the database lacks a migration. */
async function tryRead(runtime: Runtime, known: Rules | undefined, queries: FactQuery[], after: Statement[]) {
  const { statements, factsIn } = await factStatements(runtime, queries);
  const readAt = Date.now();
  try {
    const batch = runtime.db.batch([selectState(runtime), selectRules(runtime, known), ...statements, ...after]);
    const [[row], ruleRows, ...results] = await query(runtime, batch);
    if (!row?.isMigrated) return undefined;
    const { isMigrated: _, ...read } = row;
    const rules = known?.version === read.rulesVersion ? known : rulesFrom(read.rulesVersion, ruleRows);
    return { state: read, rules, facts: await factsIn(results), results: results.slice(statements.length), readAt };
  } catch (error) {
    if (/no such (table|column)/.test(describeError(error))) return undefined;
    throw error;
  }
}

/** Assumes that the database is ready, so that the usual read is one round trip, and migrates it if it is not. */
export async function readState(
  runtime: Runtime,
  known: Rules | undefined,
  queries: FactQuery[],
  after: Statement[] = [],
): Promise<StateRead> {
  let read = await tryRead(runtime, known, queries, after);
  if (!read) {
    await query(runtime, migrate(runtime.env.KEYWARD_DB));
    read = await tryRead(runtime, known, queries, after);
  }
  if (!read) throw new Error("the database lacks its schema after migrating");
  return read;
}
