import type { Operations, Schemas } from "./openapi.ts";
import type { BodyOf, FilterOf, QueryOf, ReplyOf, WithArrays } from "./routes.ts";

export type { Quota, RateLimit, Role } from "../base/access.ts";

export type AddressCheck = ReplyOf<"GET /admin/ip-rules/check">;
export type AuditEntry = Schemas["AuditEntry"];
export type Ban = Schemas["Ban"];
export type BanStatus = Schemas["BanStatus"];
export type EphemeralKey = Schemas["EphemeralKey"];
export type ImportResult = ReplyOf<"POST /admin/api-keys/import">;
export type IpRule = Schemas["IpRule"];
export type Key = Schemas["Key"];
export type KeyUsage = Schemas["KeyUsage"];
export type Me = ReplyOf<"GET /keyward/me">;
export type Organization = Schemas["Organization"];
export type OrganizationStanding = Schemas["OrganizationStanding"];
export type Overview = Schemas["Overview"];
export type Plan = Schemas["Plan"];
export type Policy = Omit<Schemas["Policy"], "rules"> & { rules: WithArrays<Schemas["Policy"]["rules"][number]>[] };
export type PolicyReview = Schemas["PolicyReview"];
export type PolicyVersion = Schemas["PolicyVersion"];
export type PortalLink = Schemas["PortalLink"];
export type Profile = Schemas["Profile"];
export type ProviderConfig = Schemas["ProviderConfig"];
export type Reencryption = ReplyOf<"POST /keyward/secrets/reencrypt">;
export type RequestEntry = Schemas["RequestEntry"];
export type RoleScopes = Schemas["RoleScopes"];
export type SecuritySummary = Schemas["SecuritySummary"];
export type UsageLine = Schemas["UsageLine"];
export type VerifyResult = Schemas["VerifyResult"];
export type Webhook = Schemas["Webhook"];
export type WebhookDelivery = Schemas["WebhookDelivery"];
export type Whoami = Schemas["Whoami"];

export type ProblemCode = Schemas["Problem"]["code"];

/** `key` is the secret, which no later reply holds. */
export type IssuedKey = Schemas["IssuedKey"];

// `label` is only another spelling of `name`.
export type KeyPatch = Omit<BodyOf<"PATCH /admin/api-keys/{id}">, "label">;
export type NewKey = Omit<BodyOf<"POST /admin/api-keys">, "label"> & Pick<Key, "name">;
export type KeyFilter = FilterOf<"GET /admin/api-keys">;

type KeyImport = Operations["POST /admin/api-keys/import"]["body"];
export type ImportedKey = Omit<WithArrays<KeyImport["keys"][number]>, "label">;
export type ImportOptions = Omit<KeyImport, "keys">;

export type OrganizationPatch = BodyOf<"PATCH /admin/organizations/{id}">;
export type NewOrganization = BodyOf<"POST /admin/organizations">;
export type OrganizationFilter = FilterOf<"GET /admin/organizations">;

export type PortalOptions = Omit<BodyOf<"POST /keyward/portal/sessions">, "organizationId">;

export type WebhookPatch = BodyOf<"PATCH /keyward/webhooks/{id}">;
export type NewWebhook = BodyOf<"POST /keyward/webhooks">;
/** `secret` verifies the deliveries. No later reply holds it. */
export type CreatedWebhook = Schemas["CreatedWebhook"];

export type PlanFields = BodyOf<"PUT /keyward/plans/{id}">;

/** `from` and `to` are UTC dates, both included. Default: this month so far. */
export type UsageFilter = Omit<FilterOf<"GET /keyward/usage">, "format">;

export type ProfilePatch = BodyOf<"PATCH /profiles/{id}">;
export type NewProfile = BodyOf<"POST /profiles">;

export type IpRulePatch = BodyOf<"PATCH /admin/ip-rules/{id}">;
export type NewIpRule = BodyOf<"POST /admin/ip-rules">;

/** Without `minutes`, it lasts as long as an automatic ban. */
export type NewBan = BodyOf<"POST /admin/security/bans">;

export type Force = QueryOf<"POST /admin/ip-rules">;

export type RequestFilter = FilterOf<"GET /keyward/requests">;
export type AuditFilter = FilterOf<"GET /admin/audit">;

/** `ip` is the end client's address. `key` must be named even when the client sent none. */
export type VerifyRequest = BodyOf<"POST /keyward/verify"> & { key: string | null | undefined };

export interface StoredPolicy {
  policy: Policy;
  /** Give it as `ifMatch` to replace this version only. */
  etag: string;
}
