import { z } from "zod";
import { planIdField } from "../../base/fields.ts";
import { addCredits, creditBalance, creditPurchase } from "../../domain/billing/credits.ts";
import { settledHold, settleHold, settleRequest } from "../../domain/billing/holds.ts";
import { organizationStanding, readStanding } from "../../domain/billing/organization-standing.ts";
import { deletePlan, getPlan, listPlans, planFields, planRecord, savePlan } from "../../domain/billing/plans.ts";
import { meRecord, readMe } from "../../domain/billing/standing.ts";
import { listUsage, usageLine, usageQuery } from "../../domain/billing/usage.ts";
import { exportUsage } from "../../domain/billing/usage-csv.ts";
import { administrator, SERVERS } from "../../guard/access.ts";
import { pageOf, pageQuery } from "../../storage/db/paging.ts";
import { type Api, byId, endpoint } from "./endpoint.ts";

export function mountPlans(api: Api): void {
  const all = { tag: "Plans", path: "/keyward/plans" };
  const one = { ...all, path: "/keyward/plans/{id}", params: byId };
  const view = administrator("Admin.Settings.View");
  const edit = administrator("Admin.Settings.Edit");

  endpoint(
    api,
    { ...all, method: "get", summary: "List plans", access: view, query: pageQuery, reply: pageOf(planRecord) },
    ({ runtime, query }) => listPlans(runtime, query),
  );
  endpoint(
    api,
    { ...one, method: "get", summary: "Read a plan", access: view, reply: planRecord },
    ({ runtime, params }) => getPlan(runtime, params.id),
  );
  endpoint(
    api,
    {
      ...one,
      method: "put",
      summary: "Create or replace a plan",
      access: edit,
      params: z.object({ id: planIdField }),
      body: planFields,
      reply: planRecord,
    },
    ({ runtime, caller, params, body }) => savePlan(runtime, caller, params.id, body),
  );
  endpoint(
    api,
    { ...one, method: "delete", summary: "Delete a plan that nothing names", access: edit },
    ({ runtime, caller, params }) => deletePlan(runtime, caller, params.id),
  );
}

export function mountUsage(api: Api): void {
  const tag = "Usage and credits";
  endpoint(
    api,
    {
      tag,
      method: "get",
      path: "/keyward/me",
      summary: "The credential's plan, quota and credits; spends nothing",
      access: { free: true },
      reply: meRecord,
    },
    ({ runtime, caller }) => readMe(runtime, caller.principal),
  );
  endpoint(
    api,
    {
      tag,
      method: "get",
      path: "/keyward/usage",
      summary: "What organizations were charged",
      access: administrator("Admin.ApiKeys.View"),
      query: usageQuery,
      neverBlank: ["organizationId"],
      reply: pageOf(usageLine),
      csv: true,
    },
    ({ runtime, caller, query }) => (query.format === "csv" ? exportUsage : listUsage)(runtime, caller, query),
  );
  endpoint(
    api,
    {
      tag,
      method: "get",
      path: "/keyward/organizations/{id}/standing",
      summary: "An organization's limits, quota and credits, now",
      access: administrator("Admin.Organizations.View"),
      params: byId,
      reply: organizationStanding,
    },
    ({ runtime, caller, params }) => readStanding(runtime, caller, params.id),
  );
  endpoint(
    api,
    {
      tag,
      method: "post",
      path: "/keyward/organizations/{id}/credits",
      summary: "Add credits, once for each reference",
      access: administrator("Admin.Organizations.Edit"),
      params: byId,
      body: creditPurchase,
      reply: creditBalance,
    },
    ({ runtime, caller, params, body }) => addCredits(runtime, caller, params.id, body),
  );
  endpoint(
    api,
    {
      tag: "Other servers",
      method: "post",
      path: "/keyward/settle",
      summary: "Replace a hold with the call's real cost",
      access: SERVERS,
      body: settleRequest,
      reply: settledHold,
    },
    ({ runtime, body }) => settleHold(runtime, body),
  );
}
