import { desc, eq, type SQL, sql } from "drizzle-orm";
import { z } from "zod";
import { fail } from "../../base/errors.ts";
import type { Caller } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import type { Database, Statement } from "../../storage/db/client.ts";
import { type Page, type PageQuery, slicePage } from "../../storage/db/paging.ts";
import { auditLog, policy, policyVersions } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { DEFAULT_POLICY, policyDocument, SYNTAX_MARK } from "./document.ts";

export const KEPT_VERSIONS = 100;
/** The ETag while no policy is stored. */
export const DEFAULT_TAG = "default";

export const versionNumber = z.coerce.number().int().min(1);

export const versionRecord = z
  .object({
    number: z.int(),
    etag: z.string().describe("Quoted, as in the ETag header"),
    inForce: z.boolean(),
    rules: z.int().describe("How many it has"),
    savedAt: z.string().nullable().describe("Null for the default policy, and for one from another deployment"),
    savedByName: z.string().nullable().describe("Also null for a caller in an organization"),
    restoredFrom: z.int().nullable(),
    loosePatterns: z.boolean().describe("Saved by 0.1.0, whose path syntax it keeps"),
  })
  .meta({ id: "PolicyVersion" });
export type VersionRecord = z.output<typeof versionRecord>;

export const versionWithPolicy = z.object({ ...versionRecord.shape, policy: policyDocument });
export type VersionWithPolicy = z.output<typeof versionWithPolicy>;

const IN_FORCE = sql`(select coalesce((select etag from ${policy}), ${DEFAULT_TAG}) as etag,
  coalesce((select document from ${policy}), ${JSON.stringify(DEFAULT_POLICY)}) as document)`;

/** Of `document`. A save must be able to replace one that a hand edit left with no rules. */
const RULE_COUNT = sql`coalesce(json_array_length(document, '$.rules'), 0)`;

const LAST_KEPT = sql`coalesce((select max(number) from ${policyVersions}), 0)`;

/** The default policy, a save by 0.1.0, a restored backup and a hand edit all come into force without a row. */
const IS_UNKEPT = sql`not exists (select 1 from ${policyVersions} as kept, ${IN_FORCE} as present
  where kept.number = ${LAST_KEPT} and kept.etag = present.etag and kept.document = present.document)`;

const NUMBER_IN_FORCE = sql`(${LAST_KEPT} + (${IS_UNKEPT}))`;

/** The row that the policy in force would get, if it has none. Every release's save leaves its ETag in the audit log. */
const UNKEPT_ROW = sql`select ${LAST_KEPT} + 1 as number, present.etag, ${RULE_COUNT} as rules,
    save.at as saved_at, save.actor_name as saved_by_name, save.details ->> 'restoredFrom' as restored_from, present.document
  from ${IN_FORCE} as present left join ${auditLog} as save on save.seq =
    (select seq from ${auditLog} where target = 'policy' and details ->> 'etag' = present.etag order by at desc limit 1)
  where (${IS_UNKEPT})`;

/** Gives the policy in force a row, unless it has one. Run it ahead of any write to the policy. */
export function keepPolicyInForce(db: Database, when: SQL = sql`true`): Statement {
  return db.insert(policyVersions).select(sql`${UNKEPT_ROW} and ${when}`);
}

/** `write` replaces the policy. These statements keep both the old one and the new. */
export function keepingVersions(db: Database, write: Statement): Statement[] {
  const dropOldest = db.delete(policyVersions).where(sql`number <= ${LAST_KEPT} - ${KEPT_VERSIONS}`);
  return [keepPolicyInForce(db), write, keepPolicyInForce(db), dropOldest];
}

/** A save's audit details: `details`, the number that it will get, and what it replaces. */
export function withVersionNumbers(details: Record<string, unknown>): SQL {
  return sql`(select json_set(${JSON.stringify(details)}, '$.version', number + 1, '$.previous',
      json_object('rules', ${RULE_COUNT}, 'etag', etag, 'version', number))
    from (select *, ${NUMBER_IN_FORCE} as number from ${IN_FORCE}))`;
}

/** Reading writes nothing: a policy with no row yet is shown under the number that it will get. */
const ALL_VERSIONS = sql`(select * from ${policyVersions} union all ${UNKEPT_ROW})`;

const SUMMARY = {
  number: sql<number>`number`,
  etag: sql<string>`etag`,
  inForce: sql`number = ${NUMBER_IN_FORCE}`.mapWith(Boolean),
  rules: sql<number>`rules`,
  savedAt: sql<number | null>`saved_at`,
  savedByName: sql<string | null>`saved_by_name`,
  restoredFrom: sql<number | null>`restored_from`,
};

type SummaryRow = Omit<typeof policyVersions.$inferSelect, "document"> & { inForce: boolean };

function toRecord({ principal }: Caller, { etag, savedAt, savedByName, ...rest }: SummaryRow): VersionRecord {
  return {
    ...rest,
    etag: `"${etag}"`,
    savedAt: toIso(savedAt),
    // It may be the name of another organization's key.
    savedByName: principal.organizationId === null ? savedByName : null,
    loosePatterns: etag !== DEFAULT_TAG && !etag.startsWith(SYNTAX_MARK),
  };
}

/** Newest first, so the first is the policy in force. */
export async function listVersions(runtime: Runtime, caller: Caller, page: PageQuery): Promise<Page<VersionRecord>> {
  const rows = await query(runtime, runtime.db.select(SUMMARY).from(ALL_VERSIONS).orderBy(desc(SUMMARY.number)));
  const records = rows.map((row) => toRecord(caller, row));
  return slicePage(records, page);
}

/** With no number, the version in force. */
export async function getVersion(runtime: Runtime, caller: Caller, number?: number): Promise<VersionWithPolicy> {
  const select = runtime.db.select({ ...SUMMARY, document: sql<string>`document` }).from(ALL_VERSIONS);
  const [row] = await query(runtime, select.where(eq(SUMMARY.number, number ?? NUMBER_IN_FORCE)));
  if (!row) fail("not_found", `The policy has no version ${number}. Only the last ${KEPT_VERSIONS} are kept.`);
  const { document, ...summary } = row;
  return { ...toRecord(caller, summary), policy: JSON.parse(document) };
}
