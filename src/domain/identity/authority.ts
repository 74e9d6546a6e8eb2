// Who may change what. After a call, no credential may be able to do anything new unless the caller could grant it.
import { isBuiltInScope, outranks, QUOTA_PERIODS, type Requirement } from "../../base/access.ts";
import { fail } from "../../base/errors.ts";
import { describeLack, holdsScope, type PortalTerms, type Principal, type Restrictions } from "../../base/principal.ts";

/** What one credential can do. */
export interface Permissions
  extends Pick<Principal, "role" | "scopes" | "ownerId" | "organizationId" | "restrictions"> {
  /** False while it is switched off, and for a secret that is yet to be issued. */
  usable: boolean;
  /** Marked as trusted itself, whatever its organization's plan. */
  trusted?: boolean;
  /** Given where the credential may be the caller's own key. */
  keyId?: string;
}

/** What a call does to one credential. `before` is absent for a new one. */
export interface Transition {
  before?: Permissions;
  after: Permissions;
}

/** The fields in which `candidate` allows something that `limit` does not. */
export function loosenedRestrictions(limit: Restrictions, candidate: Restrictions): string[] {
  const { expiresAt, allowedRanges: ranges, rateLimit: rate, quota } = candidate;
  const within = {
    expiresAt: (expiresAt ?? Infinity) <= (limit.expiresAt ?? Infinity),
    allowedIps:
      limit.allowedRanges.length === 0 ||
      (ranges.length > 0 &&
        ranges.every((range) =>
          limit.allowedRanges.some(({ first, last }) => first <= range.first && range.last <= last),
        )),
    // A shorter window is judged by all that it can admit during one of the longer.
    rateLimit:
      !limit.rateLimit ||
      (rate && rate.limit * Math.ceil(limit.rateLimit.windowSeconds / rate.windowSeconds) <= limit.rateLimit.limit),
    quota:
      !limit.quota ||
      (quota &&
        quota.limit <= limit.quota.limit &&
        QUOTA_PERIODS.indexOf(quota.period) >= QUOTA_PERIODS.indexOf(limit.quota.period)),
  };
  return Object.entries(within).flatMap(([field, holds]) => (holds ? [] : [field]));
}

/** What the credential can do afterwards and could not before, or undefined if there is nothing. */
function gainOf({ before, after }: Transition): Permissions | undefined {
  // A credential that reaches further takes all of its scopes there.
  const reachesFurther =
    !before ||
    (after.usable && !before.usable) ||
    (after.trusted && !before.trusted) ||
    outranks(after.role, before.role) ||
    after.ownerId !== before.ownerId ||
    (before.organizationId !== null && after.organizationId !== before.organizationId) ||
    loosenedRestrictions(before.restrictions, after.restrictions).length > 0;
  if (reachesFurther) return after;
  const held = new Set(before.scopes);
  const scopes = after.scopes.filter((scope) => !held.has(scope));
  return scopes.length > 0 ? { ...after, scopes } : undefined;
}

/**
 * A caller may edit only a key, profile or role whose role and scopes it holds.
 * `Admin.Roles.Edit` counts as holding every operator scope.
 */
export function requireHeld(caller: Principal, { role, scopes = [] }: Requirement): void {
  const holdsOperatorScopes = holdsScope(caller, "Admin.Roles.Edit");
  const missing = scopes.filter(
    (scope) => !holdsScope(caller, scope) && (!holdsOperatorScopes || isBuiltInScope(scope)),
  );
  const lack = describeLack(caller, role, missing);
  if (lack) fail("forbidden", `You cannot grant or manage what you do not hold: you lack ${lack}.`);
}

/** A caller in an organization may neither change nor strengthen a credential outside it. */
export function requireSameOrganization(caller: Principal, organizationId: string | null): void {
  if (caller.organizationId === null || organizationId === caller.organizationId) return;
  fail(
    "forbidden",
    "A key in an organization manages only that organization's keys, and this call reaches outside it.",
  );
}

/** What customers pay for is the operator's to set, so no scope lets a caller in an organization change it. */
export function requireOperator(caller: Principal, action: string): void {
  if (caller.organizationId !== null) fail("forbidden", `A key in an organization cannot ${action}.`);
}

/** Only the operator turns trust on. A caller that is trusted itself may also renew or strengthen a key that has it. */
function requireTrustGrantable(caller: Principal, isNew: boolean): void {
  if (caller.organizationId === null && holdsScope(caller, "Admin.Security.Edit")) return;
  if (!isNew && (caller.trusted || caller.planId)) return;
  const action = isNew ? "Making a key trusted" : "This key is trusted, so this change";
  fail("forbidden", `${action} needs the scope Admin.Security.Edit and a caller outside any organization.`);
}

/** A portal session uses the Admin.ApiKeys scopes, but hands out only the role and the scopes that it was minted with. */
export function isWithinSession(session: PortalTerms, { role, scopes }: Pick<Permissions, "role" | "scopes">): boolean {
  const granted = new Set(session.scopes);
  return !outranks(role, session.role) && scopes.every((scope) => granted.has(scope));
}

/** The one comparison: throws a 403 unless the caller could have granted all that the credential gains. */
export function requireGrantable(caller: Principal, transition: Transition): void {
  const gain = gainOf(transition);
  if (!gain) return;
  requireSameOrganization(caller, gain.organizationId);
  if (gain.ownerId !== (transition.before ?? caller).ownerId && !holdsScope(caller, "Admin.Users.Edit")) {
    fail("forbidden", "Naming another owner needs the scope Admin.Users.Edit.");
  }
  requireHeld(caller, gain);
  if (caller.portal && !isWithinSession(caller.portal, gain))
    fail("forbidden", "This key is stronger than the session.");
  if (gain.trusted) requireTrustGrantable(caller, !transition.before?.trusted);

  // Other roles may be looser than the caller, so that a short-lived admin key can issue a customer's key.
  const isOwnKey = gain.keyId === caller.keyId;
  const looser =
    isOwnKey || gain.role === "Administrator"
      ? loosenedRestrictions(caller.restrictions, gain.restrictions).join(", ")
      : "";
  if (!looser) return;
  if (isOwnKey) fail("forbidden", `A key cannot loosen its own ${looser}.`);
  fail("forbidden", `An Administrator key or JWT cannot be looser than your own key in: ${looser}.`);
}
