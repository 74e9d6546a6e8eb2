import { outranks, type Quota, type RateLimit, type Requirement, type Role } from "./access.ts";
import type { Client } from "./client.ts";
import { type Refusal, refusal } from "./errors.ts";
import { knownRanges, type Range } from "./ip.ts";
import { setOf } from "./memoize.ts";

export const OWNER_PROFILE_ID = "owner";
export const BOOTSTRAP_KEY_ID = "bootstrap";

/**
 * The credential behind a principal, with no secret in it. Ephemeral keys, console sessions and
 * live feeds store this, and end when it does.
 */
export type CredentialRef =
  | { kind: "key"; hash: string }
  | { kind: "bootstrap"; digest: string }
  | { kind: "jwt"; subject: string; expiresAt: number }
  | { kind: "localhost" }
  | { kind: "portal"; hash: string };

/** What a portal link was minted for. */
export interface PortalTerms {
  organizationId: string;
  /** These two are what its keys get. */
  role: Role;
  scopes: string[];
  readOnly: boolean;
  returnUrl: string | null;
}

/** What confines a key besides its role and scopes. */
export interface Restrictions {
  expiresAt: number | null;
  allowedRanges: readonly Range[];
  rateLimit: RateLimit | null;
  quota: Quota | null;
}

export const UNRESTRICTED: Restrictions = { expiresAt: null, allowedRanges: [], rateLimit: null, quota: null };

/** As a key's row holds them. */
export type StoredRestrictions = Omit<Restrictions, "allowedRanges"> & { allowedIps: string[] };

export function restrictionsOf({ expiresAt, allowedIps, rateLimit, quota }: StoredRestrictions): Restrictions {
  return { expiresAt, allowedRanges: knownRanges(allowedIps), rateLimit, quota };
}

/** What all the keys of an organization share: its plan's limits, or its own where it has them. */
export interface Account {
  rateLimit: RateLimit | null;
  quota: Quota | null;
  /** `spent` is as last reported to D1. The organization's object has the present figure. */
  credits: { bought: number; spent: number };
}

export interface Principal {
  /** Null for a JWT and in the portal. */
  keyId: string | null;
  name: string;
  role: Role;
  scopes: readonly string[];
  ownerId: string;
  organizationId: string | null;
  meta: Record<string, unknown> | null;
  restrictions: Restrictions;
  credential: CredentialRef;
  /** The revision of the key's or the profile's row when it was read. A write checks that it is unchanged. */
  revision: number;
  /** Marked as trusted, or in an organization with a plan. Address limits and automatic bans are not for it. */
  trusted?: boolean;
  planId?: string;
  /** Set if its organization has a plan, or a limit or quota of its own. */
  account?: Account;
  /** The secret was chosen outside Keyward, so it may be weak: an imported key or the bootstrap key. */
  guessable?: boolean;
  /** Presented as an ephemeral key. */
  ephemeral?: true;
  /** Presented as a console session. */
  sessionHash?: string;
  /** Presented as a portal link or session. `minter` is as it is now. */
  portal?: PortalTerms & { minter: Principal };
}

/** Who makes a change, and from where. */
export interface Caller {
  principal: Principal;
  client: Client;
}

/**
 * The outcome of looking at a credential. `miss` means that something presented matched nothing.
 * It is also a `strike` where the sender cannot have meant it for anyone but Keyward.
 */
export type Identity = { miss?: boolean } & (
  | { principal: Principal; refusal?: undefined }
  | {
      principal?: undefined;
      refusal: Refusal;
      strike?: boolean;
      keyId?: string;
      organizationId?: string | null;
      guessable?: boolean;
    }
);

/** The portal acts under its minter's id. Its name tells the two apart. */
export function actorId({ keyId, ownerId, portal }: Principal): string {
  if (portal) return actorId(portal.minter);
  return keyId ?? `profile:${ownerId}`;
}

/** True of the credentials that come from the settings rather than from a row. */
export function isRoot({ credential: { kind } }: Principal): boolean {
  return kind === "bootstrap" || kind === "localhost";
}

export function holdsScope(principal: Principal, scope: string): boolean {
  return isRoot(principal) || setOf(principal.scopes).has(scope);
}

const MOST_SCOPES_NAMED = 200;

export function describeLack(
  principal: Principal,
  role: Role | undefined,
  missingScopes: string[],
): string | undefined {
  const lacking: string[] = [];
  if (role && outranks(role, principal.role)) lacking.push(`the ${role} role`);
  const named = missingScopes.slice(0, MOST_SCOPES_NAMED).join(", ");
  if (named) lacking.push(`the scope${missingScopes.length > 1 ? "s" : ""} ${named}`);
  return lacking.length > 0 ? lacking.join(" and ") : undefined;
}

/** A refusal that names what the principal lacks, or undefined if it lacks nothing. */
export function checkRequirement(principal: Principal, { role, scopes }: Requirement): Refusal | undefined {
  if (!role && !scopes) return undefined;
  const lack = describeLack(principal, role, scopes?.filter((scope) => !holdsScope(principal, scope)) ?? []);
  return lack === undefined ? undefined : refusal("forbidden", `This needs ${lack}.`);
}

/** What `/keyward/whoami`, verify and the middleware show of a principal. */
export function describePrincipal({ keyId, role, scopes, ownerId, organizationId }: Principal) {
  return { keyId, role, scopes, ownerId, organizationId };
}
