import { hoursQuery } from "../../domain/audit/summary.ts";
import { listRequests, requestPage, requestQuery } from "../../domain/requests/list.ts";
import { overviewRecord, readOverview } from "../../domain/requests/overview.ts";
import { administrator } from "../../guard/access.ts";
import { type Api, endpoint } from "./endpoint.ts";

export function mountRequests(api: Api): void {
  const read = { tag: "Monitoring", method: "get", access: administrator("Admin.Security.View") } as const;

  endpoint(
    api,
    {
      ...read,
      path: "/keyward/requests",
      summary: "The request log, newest first",
      query: requestQuery,
      neverBlank: ["requestId", "keyId", "organizationId"],
      reply: requestPage,
    },
    ({ runtime, caller, query }) => listRequests(runtime, caller, query),
  );
  endpoint(
    api,
    {
      ...read,
      path: "/keyward/overview",
      summary: "Traffic, causes of failure, latency, top customers and what needs attention",
      query: hoursQuery,
      reply: overviewRecord,
    },
    ({ runtime, caller, query }) => readOverview(runtime, caller, query.hours),
  );
}
