import type { Role } from "../base/access.ts";
import type { shapes } from "./shapes.ts";

export type { Quota, RateLimit, Role } from "../base/access.ts";

type Shapes = typeof shapes;
type Optional<Source, Names extends keyof Source> = Partial<Pick<Source, Names>>;

export type AddressCheck = Shapes["addressCheck"];
export type AuditEntry = Shapes["auditEntry"];
export type Ban = Shapes["ban"];
export type BanStatus = Shapes["banStatus"];
export type EphemeralKey = Shapes["ephemeralKey"];
export type ImportResult = Shapes["importResult"];
export type IpRule = Shapes["ipRule"];
export type Key = Shapes["key"];
export type KeyUsage = Shapes["usage"];
export type Organization = Shapes["organization"];
export type Policy = Shapes["policy"];
export type Profile = Shapes["profile"];
export type ProviderConfig = Shapes["providerConfig"];
export type Reencryption = Shapes["reencryption"];
export type RoleScopes = Shapes["roleScopes"];
export type SecuritySummary = Shapes["summary"];
export type VerifyResult = Shapes["verifyResult"];
export type Whoami = Shapes["whoami"];

export type ProblemCode = Exclude<VerifyResult["code"], "ok">;

/** `key` is the secret, which no later reply holds. */
export type IssuedKey = Key & { key: string };

export type KeyPatch = Optional<Key, "name" | "description" | "role" | "scopes" | "ownerId" | "organizationId"> &
  Optional<Key, "meta" | "enabled" | "allowedIps" | "rateLimit" | "quota" | "expiresAt">;
export type NewKey = KeyPatch & Pick<Key, "name">;
export type KeyFilter = Partial<Omit<Shapes["keyQuery"], "limit" | "cursor">>;

export type ImportedKey = KeyPatch &
  Pick<Shapes["keyImport"]["keys"][number], "hash" | "scheme"> &
  Optional<Key, "prefix" | "revokedAt" | "lastUsedAt" | "createdAt">;
export type ImportOptions = Omit<Shapes["keyImport"], "keys">;

export type ProfilePatch = Optional<Profile, "name" | "role" | "status" | "externalId" | "grants" | "denies">;
export type NewProfile = ProfilePatch & Pick<Profile, "name">;

export type IpRulePatch = Optional<IpRule, "action" | "cidr" | "description" | "enabled">;
export type NewIpRule = IpRulePatch & Pick<IpRule, "action" | "cidr">;

export interface NewBan {
  ip: string;
  /** Default: the length of an automatic ban. */
  minutes?: number;
  reason?: string;
}

export interface Force {
  /** Go ahead even if this shuts the caller out. */
  force?: boolean;
}

export interface AuditFilter {
  /** An action such as `key.revoke`, or a subject such as `key`. */
  action?: string;
  actor?: string;
  target?: string;
  from?: string;
  to?: string;
}

export interface VerifyRequest {
  key: string | null | undefined;
  /** The end client's address. */
  ip?: string | null;
  role?: Role;
  scopes?: string[];
  method?: string;
  /** With its query, if any. The policy then decides. */
  path?: string;
  cost?: number;
}

export interface StoredPolicy {
  policy: Policy;
  /** Give it as `ifMatch` to replace this version only. */
  etag: string;
}
