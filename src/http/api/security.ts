import { z } from "zod";
import { clientField } from "../../base/client.ts";
import { addressField, flagQuery } from "../../base/fields.ts";
import { auditQuery, auditRecord, listAudit } from "../../domain/audit/log.ts";
import { hoursQuery, readSummary, summaryRecord } from "../../domain/audit/summary.ts";
import { addBan, banRecord, liftBan, listBans, newBan } from "../../domain/limits/bans.ts";
import {
  addressCheck,
  checkAddress,
  createIpRule,
  deleteIpRule,
  getIpRule,
  ipRulePatch,
  ipRuleRecord,
  listIpRules,
  newIpRule,
  updateIpRule,
} from "../../domain/network/ip-rules.ts";
import { administrator, LIVE_FEED } from "../../guard/access.ts";
import { pageOf, pageQuery } from "../../storage/db/paging.ts";
import { joinFeed } from "../feed/join.ts";
import { type Api, byId, endpoint } from "./endpoint.ts";

const view = administrator("Admin.Security.View");
const edit = administrator("Admin.Security.Edit");
const forceQuery = z.object({ force: flagQuery.meta({ description: "Go ahead even if this shuts the caller out." }) });

export function mountIpRules(api: Api): void {
  const all = { tag: "IP rules", path: "/admin/ip-rules" };
  const one = { ...all, path: "/admin/ip-rules/{id}", params: byId };

  endpoint(
    api,
    { ...all, method: "get", summary: "List IP rules", access: view, query: pageQuery, reply: pageOf(ipRuleRecord) },
    ({ runtime, query }) => listIpRules(runtime, query),
  );
  endpoint(
    api,
    {
      ...all,
      method: "post",
      summary: "Add an IP rule",
      access: edit,
      query: forceQuery,
      body: newIpRule,
      reply: ipRuleRecord,
      status: 201,
    },
    ({ runtime, caller, query, body }) => createIpRule(runtime, caller, body, query.force),
  );
  endpoint(
    api,
    {
      ...all,
      method: "get",
      path: `${all.path}/check`,
      summary: "The verdict on an address, and the deciding rule",
      access: view,
      query: z.object({ ip: addressField }),
      reply: addressCheck,
    },
    ({ runtime, query }) => checkAddress(runtime, query.ip),
  );
  endpoint(
    api,
    { ...one, method: "get", summary: "Read an IP rule", access: view, reply: ipRuleRecord },
    ({ runtime, params }) => getIpRule(runtime, params.id),
  );
  endpoint(
    api,
    {
      ...one,
      method: "patch",
      summary: "Edit an IP rule",
      access: edit,
      query: forceQuery,
      body: ipRulePatch,
      reply: ipRuleRecord,
    },
    ({ runtime, caller, params, query, body }) => updateIpRule(runtime, caller, params.id, body, query.force),
  );
  endpoint(
    api,
    { ...one, method: "delete", summary: "Delete an IP rule", access: edit, query: forceQuery },
    ({ runtime, caller, params, query }) => deleteIpRule(runtime, caller, params.id, query.force),
  );
}

export function mountBans(api: Api): void {
  const all = { tag: "Bans", path: "/admin/security/bans" };

  endpoint(
    api,
    {
      ...all,
      method: "get",
      summary: "List the bans in force",
      access: view,
      query: pageQuery,
      reply: pageOf(banRecord),
    },
    ({ runtime, query }) => listBans(runtime, query),
  );
  endpoint(
    api,
    {
      ...all,
      method: "post",
      summary: "Ban an address",
      access: edit,
      query: forceQuery,
      body: newBan,
      reply: banRecord,
      status: 201,
    },
    ({ runtime, caller, query, body }) => addBan(runtime, caller, body, query.force),
  );
  // The second path takes an IPv6 ban's name as the list shows it.
  for (const path of [`${all.path}/{ip}`, `${all.path}/{ip}/64`]) {
    endpoint(
      api,
      {
        ...all,
        method: "delete",
        path,
        summary: "Lift a ban and clear its strikes",
        access: edit,
        params: z.object({ ip: clientField }),
      },
      ({ runtime, caller, params }) => liftBan(runtime, caller, params.ip),
    );
  }
}

export function mountMonitoring(api: Api): void {
  const read = { tag: "Monitoring", method: "get", access: view } as const;

  endpoint(
    api,
    {
      ...read,
      path: "/admin/security/summary",
      summary: "Failures, throttling and bans by hour, source and address",
      query: hoursQuery,
      reply: summaryRecord,
    },
    ({ runtime, query }) => readSummary(runtime, query.hours),
  );
  endpoint(
    api,
    {
      ...read,
      path: "/admin/audit",
      summary: "The audit log, newest first",
      query: auditQuery,
      reply: pageOf(auditRecord),
    },
    ({ runtime, caller, query }) => listAudit(runtime, caller, query),
  );
  endpoint(
    api,
    {
      ...read,
      path: "/admin/events",
      summary: "Changes and refusals, live over a WebSocket",
      access: LIVE_FEED,
      status: 101,
    },
    ({ context }) => joinFeed(context),
  );
}
