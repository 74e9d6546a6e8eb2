// The names behind the ids in audit entries.
import { type SQL, sql } from "drizzle-orm";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import type { Caller } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import { apiKeys, auditLog, ipRules, organizations, plans, profiles, webhooks } from "../../storage/db/schema.ts";
import type { AuditRecord } from "../../storage/events.ts";
import { query, type Runtime } from "../../storage/runtime.ts";

interface NameSource {
  name: SQLiteColumn;
  /** Where an entry's details hold the name. */
  detail: string;
  /** The rows whose names a caller in this organization may learn. */
  within(organizationId: string): SQL;
}

const SOURCES = {
  key: { name: apiKeys.name, detail: "name", within: (id) => sql`organization_id = ${id}` },
  organization: { name: organizations.name, detail: "name", within: (id) => sql`id = ${id}` },
  plan: {
    name: plans.name,
    detail: "name",
    within: (id) => sql`id = (select plan_id from ${organizations} where id = ${id})`,
  },
  profile: { name: profiles.name, detail: "name", within: () => sql`true` },
  ip_rule: { name: ipRules.cidr, detail: "cidr", within: () => sql`true` },
  webhook: { name: webhooks.url, detail: "origin", within: () => sql`false` },
} satisfies Record<string, NameSource>;

export type RecordKind = keyof typeof SOURCES;

/** The details that hold another record's id. */
export const REFERENCES = new Map<string, RecordKind>([
  ["organizationId", "organization"],
  ["ownerId", "profile"],
  ["planId", "plan"],
]);

/** Undefined for a record that has left no name, or whose name is not the caller's to know. */
export type Names = (kind: RecordKind, id: string) => { name: string; exists: boolean } | undefined;

/** The kind of record that an entry's target is the id of. Undefined where the target is a name, as a role's is. */
export function targetKindOf({ action }: AuditRecord): RecordKind | undefined {
  const [subject = ""] = action === "key.revoke_all" ? ["organization"] : action.split(".");
  return Object.hasOwn(SOURCES, subject) ? (subject as RecordKind) : undefined;
}

/** The name that the target had when the entry was written, if the entry says. */
export function nameInEntry(entry: AuditRecord): string | undefined {
  const kind = targetKindOf(entry);
  const name = kind && entry.details[SOURCES[kind].detail];
  return typeof name === "string" ? name : undefined;
}

function idsIn(entry: AuditRecord): [RecordKind | undefined, unknown][] {
  const { target, details } = entry;
  const values = [details, details.previous ?? {}].flatMap((fields) => Object.entries(fields));
  return [
    [targetKindOf(entry), target],
    ...values.map(([field, id]): [RecordKind | undefined, unknown] => [REFERENCES.get(field), id]),
  ];
}

function selectNames({ db }: Runtime, { principal: { organizationId } }: Caller, kind: RecordKind, ids: string[]) {
  const { name, detail, within }: NameSource = SOURCES[kind];
  const visible = organizationId === null ? sql`true` : within(organizationId);
  const present = sql<string | null>`(select ${name} from ${name.table} where id = wanted.value and ${visible})`;
  // A deleted record's name is in the log. Which organization it was in is not, so only shared ones are looked up there.
  const mayLookBack = organizationId === null || kind === "profile" || kind === "ip_rule";
  const former = sql<string | null>`(select details ->> ${detail} from ${auditLog} indexed by audit_log_by_target
    where target = wanted.value and instr(action, ${`${kind}.`}) = 1 and details ->> ${detail} is not null order by at desc, seq desc limit 1)`;
  return db
    .select({
      id: sql<string>`wanted.value`.as("id"),
      present: present.as("present"),
      former: sql<string | null>`iif(${present} is null, ${mayLookBack ? former : null}, null)`.as("former"),
    })
    .from(sql`${listed(ids)} as wanted`);
}

/** One call to D1, however many entries. */
export async function readNames(runtime: Runtime, caller: Caller, entries: readonly AuditRecord[]): Promise<Names> {
  const wanted = new Map<RecordKind, Set<string>>();
  for (const [kind, id] of entries.flatMap(idsIn)) {
    if (kind && typeof id === "string") wanted.set(kind, (wanted.get(kind) ?? new Set<string>()).add(id));
  }
  const [first, ...rest] = [...wanted].map(([kind, ids]) => selectNames(runtime, caller, kind, [...ids]));
  const results = first ? await query(runtime, runtime.db.batch([first, ...rest])) : [];
  const rowsOf = new Map([...wanted.keys()].map((kind, index) => [kind, results[index]]));
  return (kind, id) => {
    const { present, former } = rowsOf.get(kind)?.find((row) => row.id === id) ?? {};
    // The rest of a webhook's URL can hold a secret.
    if (present) return { name: kind === "webhook" ? new URL(present).origin : present, exists: true };
    return former ? { name: former, exists: false } : undefined;
  };
}
