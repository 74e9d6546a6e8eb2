import { sql } from "drizzle-orm";
import { z } from "zod";
import type { BuiltInScope } from "../../base/access.ts";
import { type Caller, holdsScope, type Principal } from "../../base/principal.ts";
import { state } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { flushCounters } from "../audit/counters.ts";
import { startOfHours } from "../audit/summary.ts";
import {
  expiringKey,
  failingWebhook,
  lowQuotaRecord,
  readExpiringKeys,
  readFailingWebhooks,
  readLowQuotas,
} from "./attention.ts";
import { readFigures, trafficFigures } from "./figures.ts";
import { readTopCustomers, topCustomer } from "./top-customers.ts";
import { NO_ORGANIZATION } from "./traffic.ts";

const part = <Schema extends z.ZodType>(schema: Schema, needs: string) =>
  schema.nullable().meta({ description: `Null without ${needs}.` });

export const overviewRecord = z
  .object({
    traffic: part(trafficFigures, "Admin.Security.View"),
    topCustomers: part(z.array(topCustomer), "Admin.Organizations.View, and inside an organization"),
    lowQuotas: part(z.array(lowQuotaRecord), "Admin.ApiKeys.View (for keys) or Admin.Organizations.View"),
    expiringKeys: part(z.array(expiringKey), "Admin.ApiKeys.View"),
    failingWebhooks: part(z.array(failingWebhook), "Admin.Settings.View, and inside an organization"),
  })
  .meta({ id: "Overview" });
export type Overview = z.output<typeof overviewRecord>;

const SCOPES_OF_PARTS: BuiltInScope[] = ["Admin.Security.View", "Admin.ApiKeys.View", "Admin.Organizations.View"];

export function seesOverview(principal: Principal): boolean {
  return SCOPES_OF_PARTS.some((scope) => holdsScope(principal, scope));
}

/** Each part needs the scope that its own route does. A caller in an organization sees only its own. */
export async function readOverview(runtime: Runtime, caller: Caller, hours: number): Promise<Overview> {
  const { organizationId } = caller.principal;
  const may = (scope: BuiltInScope): boolean => holdsScope(caller.principal, scope);
  const [seesKeys, seesOrganizations] = [may("Admin.ApiKeys.View"), may("Admin.Organizations.View")];
  const seesWebhooks = may("Admin.Settings.View") && may("Admin.Security.View") && organizationId === null;
  const from = startOfHours(hours, Date.now());
  await flushCounters(runtime);
  const [counted, lowQuotas, expiringKeys, failingWebhooks] = await Promise.all([
    may("Admin.Security.View") ? readFigures(runtime, organizationId ?? NO_ORGANIZATION, from, hours) : null,
    seesKeys || seesOrganizations ? readLowQuotas(runtime, caller) : null,
    seesKeys ? readExpiringKeys(runtime, caller) : null,
    seesWebhooks ? readFailingWebhooks(runtime, caller) : null,
  ]);
  const ranks = counted && seesOrganizations && organizationId === null;
  const topCustomers = ranks ? await readTopCustomers(runtime, counted.rows, from) : null;
  return { traffic: counted?.figures ?? null, topCustomers, lowQuotas, expiringKeys, failingWebhooks };
}

export interface FirstSteps {
  hasKey: boolean;
  hasUsedKey: boolean;
}

/** How far a new deployment has come. An Administrator's key is used by signing in, so it does not count. */
export async function readFirstSteps(runtime: Runtime): Promise<FirstSteps> {
  const anyKey = (where = sql`true`) =>
    sql`exists (select 1 from api_keys where role != 'Administrator' and ${where})`.mapWith(Boolean);
  const [steps] = await query(
    runtime,
    runtime.db.select({ hasKey: anyKey(), hasUsedKey: anyKey(sql`use_order > 0`) }).from(state),
  );
  return steps as FirstSteps;
}
