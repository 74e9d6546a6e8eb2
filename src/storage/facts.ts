// All that the decision asks of storage. It names what it needs, and does not know where the answer comes from.

import type { Role } from "../base/access.ts";
import type { SortableAddress } from "../base/ip.ts";
import type { CredentialRef, PortalTerms, Principal } from "../base/principal.ts";
import type { History } from "./changes.ts";
import type { Runtime } from "./runtime.ts";

export type StoredIpRule = [id: string, action: "allow" | "deny", first: SortableAddress, last: SortableAddress];
export type StoredProviderConfig = [reference: string, value: string, isSecret: 0 | 1];

/** What applies to every request. The object stays the same until the rules change, so results can be memoized on it. */
export interface Rules {
  version: string;
  ipRules: StoredIpRule[];
  policy: { document: string; etag: string } | null;
  catalogue: string[];
  /** Only those that the policy injects. */
  providerConfigs: StoredProviderConfig[];
  /** Absent until there is a trusted key or a plan. */
  trust?: {
    /** The addresses that an administrator may have banned, so that a trusted key need ask no other's object. Null if too many. */
    manualBans: string[] | null;
  };
}

/** The rules at one moment, and how long they and the facts read with them may be used. */
export interface Snapshot extends History {
  rules: Rules;
  seed: string;
  hasImportedKeys: boolean;
  /** When the read began: the lease runs from there, however long the answer took. */
  readAt: number;
  /** Nothing cached, of any kind, is used from this time on. */
  freshUntil: number;
}

/** A stored secret and its key. Whether it has expired is judged at each use. */
export interface KnownSecret {
  keyId: string;
  retiresAt: number | null;
  guessable: boolean;
  /** Absent once the key is deleted. */
  key?: {
    revokedAt: number | null;
    expiresAt: number | null;
    enabled: boolean;
    ownerActive: boolean;
    organizationDisabled?: boolean;
    principal: Principal;
  };
}

export interface KnownProfile {
  id: string;
  name: string;
  role: Role;
  status: "active" | "inactive";
  grants: string[];
  denies: string[];
  revision: number;
  /** Empty for an Administrator, who has the catalogue. */
  roleScopes: string[];
}

export interface KnownPortalSession {
  kind: "link" | "session";
  minter: CredentialRef;
  terms: PortalTerms;
  expiresAt: number;
  ended: boolean;
  /** Null once it is deleted. */
  organization: { planId: string | null; enabled: boolean } | null;
}

export interface FactTypes {
  /** By a presented key. The `id` is its salted digest. */
  key: KnownSecret;
  /** By a stored secret's hash. */
  secret: KnownSecret;
  /** By a JWT's `sub`. */
  profile: KnownProfile;
  /** By a console session's hash. `origin` is the credential that signed in, as JSON. */
  session: { origin: string; expiresAt: number };
  /** By the hash of a portal link's or session's token. */
  portal: KnownPortalSession;
}

export type Fact = FactTypes[keyof FactTypes];

export type KeyQuery = { kind: "key"; id: string; text: string; salt: string };

/** An `id` is never a secret, so it can be stored and compared. */
export type FactQuery = KeyQuery | { kind: "secret" | "profile" | "session" | "portal"; id: string };

export function cacheKeyOf({ kind, id }: Pick<FactQuery, "kind" | "id">): string {
  return kind === "key" ? id : `${kind}:${id}`;
}

/** One request's view of what is stored. */
export interface Facts {
  readonly runtime: Runtime;
  /** If storage must be asked, it is asked for the `expected` facts in the same round trip. */
  snapshot(expected?: () => Promise<FactQuery[]>): Promise<Snapshot>;
  /** Only if it is at hand. */
  cached<Query extends FactQuery>(query: Query): FactTypes[Query["kind"]] | undefined;
  /** Undefined means that nothing matches. No later request is told that without asking, so a new key works at once. */
  find<Query extends FactQuery>(query: Query): Promise<FactTypes[Query["kind"]] | undefined>;
}
