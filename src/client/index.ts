import { type Backups, backups } from "./backups.ts";
import * as customers from "./customers.ts";
import { type Listing, listing } from "./listing.ts";
import type { ClientOptions } from "./options.ts";
import { type Policies, policy } from "./policy.ts";
import * as resources from "./resources.ts";
import type { BodyOf, QueryOf, ReplyOf } from "./routes.ts";
import { createTransport } from "./transport.ts";
import type * as Api from "./types.ts";
import { type Webhooks, webhooks } from "./webhooks.ts";

export type { BackupManifest, BackupPage, RestorePlan } from "./backups.ts";
export { type ErrorCode, KeywardError } from "./error.ts";
export type { Listing, Page, PageOptions } from "./listing.ts";
export type { ClientOptions } from "./options.ts";
export type * from "./types.ts";

export interface KeywardClient {
  keys: resources.Keys;
  profiles: resources.Profiles;
  organizations: customers.Organizations;
  plans: customers.Plans;
  roles: { list(): Listing<Api.RoleScopes>; set(role: Api.Role, scopes: string[]): Promise<Api.RoleScopes> };
  ipRules: resources.IpRules;
  bans: resources.Bans;
  policy: Policies;
  providerConfigs: resources.ProviderConfigs;
  webhooks: Webhooks;
  backups: Backups;
  /** The checks of `keyward doctor` that only the Worker can make. */
  diagnostics(): Promise<ReplyOf<"GET /keyward/diagnostics">>;
  /** Newest first. */
  audit(filter?: Api.AuditFilter): Listing<Api.AuditEntry>;
  /** The request log, newest first. Each page also has `leftOut`, the number of entries that it had no room for. */
  requests(filter?: Api.RequestFilter): Listing<Api.RequestEntry, ReplyOf<"GET /keyward/requests">>;
  /** What each organization was charged. */
  usage(filter?: Api.UsageFilter): Listing<Api.UsageLine>;
  /** The same, as the text of a CSV file. */
  usageCsv(filter?: Api.UsageFilter): Promise<string>;
  /** Traffic, failures, top customers and what needs attention. A part is null without its scope. */
  overview(options?: QueryOf<"GET /keyward/overview">): Promise<Api.Overview>;
  securitySummary(options?: QueryOf<"GET /admin/security/summary">): Promise<Api.SecuritySummary>;
  /** An address for `new WebSocket()` that opens the live feed once, within five minutes. */
  eventsUrl(): Promise<string>;
  mintEphemeralKey(): Promise<Api.EphemeralKey>;
  whoami(): Promise<Api.Whoami>;
  /** The plan, quota and credits of the key in use. It spends nothing. */
  me(): Promise<Api.Me>;
  /** Judges a client's key. A refused key is a result with `valid: false`, not an error. Needs `Keys.Verify`. */
  verify(request: Api.VerifyRequest): Promise<Api.VerifyResult>;
  /** Replaces what `verify` held, given `hold: true`, with the call's real cost. Needs `Keys.Verify`. */
  settle(hold: BodyOf<"POST /keyward/settle">): Promise<ReplyOf<"POST /keyward/settle">>;
}

/**
 * A client of Keyward's admin API. A call that fails throws a KeywardError.
 *
 * @example
 * const keyward = createClient({ url: "https://keyward.example.com", apiKey });
 * const { key } = await keyward.keys.create({ name: "Mobile app" });
 * for await (const { name } of keyward.keys.list({ status: "active" })) console.log(name);
 */
export function createClient(options: ClientOptions): KeywardClient {
  const transport = createTransport(options);
  const { send, baseUrl } = transport;
  const mintEphemeralKey = (): Promise<Api.EphemeralKey> => send("POST /api/admin/auth/ephemeral-master-key");
  return {
    keys: resources.keys(transport),
    profiles: resources.profiles(transport),
    organizations: customers.organizations(transport),
    plans: customers.plans(transport),
    roles: {
      list: () => listing(transport, "GET /admin/roles"),
      set: (role, scopes) => send("PUT /admin/roles/{role}", { params: { role }, body: { scopes } }),
    },
    ipRules: resources.ipRules(transport),
    bans: resources.bans(transport),
    policy: policy(transport),
    providerConfigs: resources.providerConfigs(transport),
    webhooks: webhooks(transport),
    backups: backups(transport),
    diagnostics: () => send("GET /keyward/diagnostics"),
    audit: (filter) => listing(transport, "GET /admin/audit", { filter }),
    requests: (filter) => listing(transport, "GET /keyward/requests", { filter }),
    usage: (filter) => listing(transport, "GET /keyward/usage", { filter }),
    usageCsv: (filter) => transport.csv("GET /keyward/usage", { query: { ...filter, format: "csv" } }),
    overview: (query) => send("GET /keyward/overview", { query }),
    securitySummary: (query) => send("GET /admin/security/summary", { query }),
    async eventsUrl() {
      const { ephemeralMasterKey } = await mintEphemeralKey();
      return `${baseUrl.replace(/^http/, "ws")}/admin/events?access_token=${ephemeralMasterKey}`;
    },
    mintEphemeralKey,
    whoami: () => send("GET /keyward/whoami"),
    me: () => send("GET /keyward/me"),
    verify: (body) => send("POST /keyward/verify", { body }),
    settle: (body) => send("POST /keyward/settle", { body, repeatable: true }),
  };
}
