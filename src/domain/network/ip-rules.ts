import { eq, sql } from "drizzle-orm";
import { z } from "zod";
import { randomId } from "../../base/crypto.ts";
import { FORCE_ADVICE, fail, invalidField } from "../../base/errors.ts";
import { rangeField, textField } from "../../base/fields.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import type { Address } from "../../base/ip.ts";
import type { Caller } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import { currentSnapshot } from "../../storage/cache/snapshot.ts";
import { anyRow, CHANGED_MEANWHILE, type Check, retryingOnChange } from "../../storage/db/checks.ts";
import { commit, confirmingIfGone } from "../../storage/db/commit.ts";
import { listPage, type Page, type PageQuery } from "../../storage/db/paging.ts";
import { ipRules } from "../../storage/db/schema.ts";
import type { StoredIpRule } from "../../storage/facts.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { buildFilter, filterAddress } from "./filter.ts";

type Row = Omit<typeof ipRules.$inferSelect, "seq">;

const action = z.enum(["allow", "deny"]);

export const ipRuleRecord = z
  .object({
    id: z.string(),
    action,
    cidr: z.string(),
    description: z.string().nullable(),
    enabled: z.boolean(),
    createdAt: z.string(),
  })
  .meta({ id: "IpRule" });
export type IpRuleRecord = z.output<typeof ipRuleRecord>;

export const addressCheck = z.object({
  ip: z.string(),
  allowed: z.boolean(),
  reason: z.string(),
  rule: ipRuleRecord.omit({ createdAt: true }).nullable(),
});
export type AddressCheck = z.output<typeof addressCheck>;

export const newIpRule = z.strictObject({
  action,
  cidr: rangeField,
  description: textField(0, 500).nullish(),
  enabled: z.boolean().optional(),
});

export const ipRulePatch = newIpRule.partial();

function toRecord({ id, action, cidr, description, enabled, createdAt }: Row): IpRuleRecord {
  return { id, action, cidr, description, enabled, createdAt: toIso(createdAt) };
}

async function findRow(runtime: Runtime, id: string): Promise<Row | undefined> {
  const [row] = await query(runtime, runtime.db.select().from(ipRules).where(eq(ipRules.id, id)));
  return row;
}

async function requireRow(runtime: Runtime, id: string): Promise<Row> {
  return (await findRow(runtime, id)) ?? fail("not_found", "No IP rule has this id.");
}

/**
 * Refuses a change that shuts its own caller out: `id` becomes `after`, or goes. Whether another
 * stored rule still admits the caller is asked inside the transaction, where no other change can slip in.
 */
function lockOutChecks({ settings }: Runtime, { client: { address } }: Caller, id: string, after?: Row): Check[] {
  const changed: StoredIpRule[] = after?.enabled ? [[id, after.action, after.first, after.last]] : [];
  const verdict = buildFilter(settings, changed)(address);
  if (verdict.allowed) return [];
  const admittedByAnother = anyRow(
    ipRules,
    sql`id != ${id} and enabled and action = 'allow' and ${address.ordinal} between first and last`,
  );
  const detail = `This would shut out your own address, ${address.text}.${FORCE_ADVICE}`;
  return [{ holds: verdict.rule ? sql`false` : admittedByAnother, otherwise: { code: "conflict", detail } }];
}

function auditDetails({ action, cidr, description, enabled }: Row): Record<string, unknown> {
  return { action, cidr, description, enabled };
}

export function listIpRules(runtime: Runtime, page: PageQuery): Promise<Page<IpRuleRecord>> {
  return listPage(runtime, page, {
    table: ipRules,
    select: () => runtime.db.select().from(ipRules).$dynamic(),
    orderBy: { seq: ipRules.seq },
    descending: true,
    toItem: toRecord,
  });
}

export async function getIpRule(runtime: Runtime, id: string): Promise<IpRuleRecord> {
  return toRecord(await requireRow(runtime, id));
}

export async function createIpRule(
  runtime: Runtime,
  caller: Caller,
  { action, cidr: range, description = null, enabled = true }: z.output<typeof newIpRule>,
  force: boolean,
): Promise<IpRuleRecord> {
  const row: Row = { id: randomId(), action, ...range, description, enabled, createdAt: Date.now() };
  const hasRoom = {
    holds: sql`(select count(*) from ${ipRules}) < ${INPUT_LIMITS.ipRules}`,
    otherwise: invalidField("cidr", `there can be at most ${INPUT_LIMITS.ipRules} IP rules`),
  };
  await commit(runtime, caller, {
    checks: [hasRoom, ...(force ? [] : lockOutChecks(runtime, caller, row.id, row))],
    writes: [runtime.db.insert(ipRules).values(row)],
    audit: { action: "ip_rule.create", target: row.id, details: auditDetails(row) },
    invalidates: "rules",
    only: [],
  });
  return toRecord(row);
}

export function updateIpRule(
  runtime: Runtime,
  caller: Caller,
  id: string,
  { cidr: range, ...fields }: z.output<typeof ipRulePatch>,
  force: boolean,
): Promise<IpRuleRecord> {
  return retryingOnChange(async () => {
    const before = await requireRow(runtime, id);
    const after: Row = { ...before, ...fields, ...range };
    const asRead = sql`id = ${id} and (action, cidr, description, enabled)
      is ${[before.action, before.cidr, before.description, Number(before.enabled)]}`;
    await commit(runtime, caller, {
      checks: [
        { holds: anyRow(ipRules, asRead), otherwise: CHANGED_MEANWHILE },
        ...(force ? [] : lockOutChecks(runtime, caller, id, after)),
      ],
      writes: [
        runtime.db
          .update(ipRules)
          .set({ id, ...fields, ...range })
          .where(eq(ipRules.id, id)),
      ],
      audit: {
        action: "ip_rule.update",
        target: id,
        details: { ...auditDetails(after), previous: auditDetails(before) },
      },
      invalidates: "rules",
      only: [],
    });
    return toRecord(after);
  });
}

async function removeIpRule(runtime: Runtime, caller: Caller, id: string, force: boolean): Promise<void> {
  const row = await requireRow(runtime, id);
  await commit(runtime, caller, {
    checks: force ? [] : lockOutChecks(runtime, caller, id),
    writes: [runtime.db.delete(ipRules).where(eq(ipRules.id, id))],
    audit: {
      action: "ip_rule.delete",
      target: id,
      details: auditDetails(row),
      when: anyRow(ipRules, eq(ipRules.id, id)),
    },
    invalidates: "rules",
    only: [],
  });
}

export function deleteIpRule(runtime: Runtime, caller: Caller, id: string, force: boolean): Promise<void> {
  return confirmingIfGone(runtime, caller, () => removeIpRule(runtime, caller, id, force));
}

export async function checkAddress(runtime: Runtime, address: Address): Promise<AddressCheck> {
  const { rules } = await currentSnapshot(runtime);
  const { allowed, reason, rule } = filterAddress(runtime.settings, rules, address);
  const answer = { ip: address.text, allowed, reason };
  if (rule?.cidr) {
    const { id, action, cidr } = rule;
    return { ...answer, rule: { id, action, cidr, description: `From the ${id} setting`, enabled: true } };
  }
  const row = rule && (await findRow(runtime, rule.id));
  return { ...answer, rule: row ? toRecord(row) : null };
}
