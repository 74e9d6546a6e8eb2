import { eq, sql } from "drizzle-orm";
import { z } from "zod";
import { invalidField, RefusalError, refusal } from "../../base/errors.ts";
import { countField, planIdField, quoted, rateLimitField, sharedQuotaField, textField } from "../../base/fields.ts";
import type { Caller } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import { anyRow, CHANGED_MEANWHILE, type Check, noRow, retryingOnChange } from "../../storage/db/checks.ts";
import { commit } from "../../storage/db/commit.ts";
import { listPage, type Page, type PageQuery } from "../../storage/db/paging.ts";
import { apiKeys, organizations, plans, policy, state } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { requireOperator } from "../identity/authority.ts";
import type { Policy } from "../policy/document.ts";
import { quotaRecord, rateLimitRecord } from "./standing.ts";

export const planRecord = z
  .object({
    id: z.string(),
    name: z.string(),
    rateLimit: rateLimitRecord,
    quota: quotaRecord.nullable(),
    maxKeys: z.int().nullable(),
  })
  .meta({ id: "Plan" });
export type PlanRecord = z.output<typeof planRecord>;

export const planFields = z.strictObject({
  id: planIdField.optional().meta({ description: "If given, the same as in the path." }),
  name: textField(1, 256),
  rateLimit: rateLimitField,
  quota: sharedQuotaField.nullish().meta({ description: "A limit of 0 means prepaid only." }),
  maxKeys: countField.nullish(),
});

const NOT_FOUND = refusal("not_found", "No plan has this id.");

export function listPlans(runtime: Runtime, page: PageQuery): Promise<Page<PlanRecord>> {
  return listPage(runtime, page, {
    table: plans,
    select: () => runtime.db.select().from(plans).$dynamic(),
    orderBy: { id: plans.id },
    toItem: (row) => row,
  });
}

export async function getPlan(runtime: Runtime, id: string): Promise<PlanRecord> {
  const [plan] = await query(runtime, runtime.db.select().from(plans).where(eq(plans.id, id)));
  if (!plan) throw new RefusalError(NOT_FOUND);
  return plan;
}

type PlanFields = z.output<typeof planFields>;

const FIELDS_AS_JSON = sql<string>`json_object('name', name, 'rateLimit', json(rate_limit), 'quota', json(quota), 'maxKeys', max_keys)`;

/** Keys are read with their plan, so this writes one row however many organizations are on it. */
export async function savePlan(
  runtime: Runtime,
  caller: Caller,
  id: string,
  { id: named = id, name, rateLimit, quota = null, maxKeys = null }: PlanFields,
  checks: Check[] = [],
): Promise<PlanRecord> {
  const { db } = runtime;
  requireOperator(caller.principal, "change a plan");
  if (named !== id) throw new RefusalError(invalidField("id", "differs from the id in the path"));
  const set = { name, rateLimit, quota, maxKeys };
  const previous = sql`(select ${FIELDS_AS_JSON} from ${plans} where id = ${id})`;
  await commit(runtime, caller, {
    checks,
    writes: [
      db
        .insert(plans)
        .values({ id, ...set })
        .onConflictDoUpdate({ target: plans.id, set }),
      db.update(state).set({ hasTrustedKeys: true }),
    ],
    audit: {
      action: "plan.update",
      target: id,
      details: sql`json_set(${JSON.stringify(set)}, '$.previous', json(${previous}))`,
    },
    invalidates: "rules",
    only: [`plan:${id}`],
  });
  return { id, ...set };
}

/** Never replaces a plan, which would change the limits of everyone on it. */
export function addPlan(runtime: Runtime, caller: Caller, id: string, fields: PlanFields): Promise<PlanRecord> {
  const otherwise = invalidField("id", "another plan has this id");
  return savePlan(runtime, caller, id, fields, [{ holds: noRow(plans, eq(plans.id, id)), otherwise }]);
}

/** `edit` is given the plan as it is, and again if another call changes it first. */
export function editPlan(
  runtime: Runtime,
  caller: Caller,
  id: string,
  edit: (plan: PlanFields) => PlanFields,
): Promise<PlanRecord> {
  const isIt = eq(plans.id, id);
  return retryingOnChange(async () => {
    const [read] = await query(runtime, runtime.db.select({ fields: FIELDS_AS_JSON }).from(plans).where(isIt));
    if (!read) throw new RefusalError(NOT_FOUND);
    const unchanged = { holds: anyRow(plans, isIt, eq(FIELDS_AS_JSON, read.fields)), otherwise: CHANGED_MEANWHILE };
    return savePlan(runtime, caller, id, edit(JSON.parse(read.fields)), [unchanged]);
  });
}

export async function deletePlan(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  requireOperator(caller.principal, "delete a plan");
  const { name } = await getPlan(runtime, id);
  const inPolicy = sql`exists (select 1 from ${policy}, json_each(document, '$.rules') as rule,
    json_each(rule.value, '$.plans') as named where named.value = ${id})`;
  await commit(runtime, caller, {
    checks: [
      { holds: anyRow(plans, eq(plans.id, id)), otherwise: NOT_FOUND },
      {
        holds: noRow(organizations, eq(organizations.planId, id)),
        otherwise: refusal("conflict", "An organization is on this plan. Move it to another first."),
      },
      { holds: sql`not ${inPolicy}`, otherwise: refusal("conflict", "A rule of the policy names this plan.") },
    ],
    writes: [runtime.db.delete(plans).where(eq(plans.id, id))],
    audit: { action: "plan.delete", target: id, details: { name } },
  });
}

export function planExists(id: string): Check {
  return {
    holds: anyRow(plans, eq(plans.id, id)),
    otherwise: invalidField("planId", `no plan has the id ${quoted(id)}`),
  };
}

/** For saving a policy: throws a 400 that names a rule's unknown plan, and gives the checks that none is deleted meanwhile. */
export async function namedPlansExist(runtime: Runtime, { rules }: Policy): Promise<Check[]> {
  const ids = [...new Set(rules.flatMap((rule) => rule.plans ?? []))];
  if (ids.length === 0) return [];
  const isNamed = sql`${plans.id} in ${listed(ids)}`;
  const found = new Set((await query(runtime, runtime.db.select().from(plans).where(isNamed))).map(({ id }) => id));
  for (const [index, rule] of rules.entries()) {
    const unknown = rule.plans?.find((id) => !found.has(id));
    if (unknown) throw new RefusalError(invalidField(`rules.${index}.plans`, `no plan has the id ${quoted(unknown)}`));
  }
  const otherwise = refusal("conflict", "A plan that the policy names was deleted during this call.");
  return [{ holds: sql`(select count(*) from ${plans} where ${isNamed}) = ${ids.length}`, otherwise }];
}

/** That these keys, all new to their organizations, fit within each one's `maxKeys`. */
export function roomForKeys(keys: { organizationId: string | null; revokedAt: number | null }[]): Check[] {
  const joining = keys.flatMap(({ organizationId, revokedAt }) => (revokedAt === null ? (organizationId ?? []) : []));
  if (joining.length === 0) return [];
  const unrevoked = sql`select count(*) from ${apiKeys} where organization_id = joining.id and revoked_at is null`;
  return [
    {
      holds: sql`not exists (select 1 from (select value as id, count(*) as added from ${listed(joining)} group by 1) as joining
        cross join ${organizations} on organizations.id = joining.id cross join ${plans} on plans.id = plan_id
        where iif(max_keys is null, false, added + (${unrevoked}) > max_keys))`,
      otherwise: refusal(
        "conflict",
        "The organization has as many keys as its plan's maxKeys allows. Revoke one first.",
      ),
    },
  ];
}
