import { fail } from "../errors.ts";
import { loosenedBounds } from "../identity/bounds.ts";
import { holdsScope, type Principal, requireMayGrant } from "../state/principal.ts";
import { boundsOf, type KeyRow } from "./record.ts";

function requireWithinOwnBounds(principal: Principal, key: KeyRow): void {
  const looser = key.role === "Administrator" ? loosenedBounds(principal.bounds, boundsOf(key)) : [];
  if (looser.length > 0)
    fail("forbidden", `An Administrator key cannot be looser than your own in: ${looser.join(", ")}.`);
}

/** For any call that gives the caller a key's secret, or lets it choose one: create, rotate and import. */
export function requireMayIssue(principal: Principal, key: KeyRow): void {
  requireMayGrant(principal, key);
  requireWithinOwnBounds(principal, key);
}

export function requireMayAssign(
  principal: Principal,
  before: Pick<KeyRow, "ownerId" | "organizationId">,
  after: Pick<KeyRow, "ownerId" | "organizationId">,
): void {
  if (after.ownerId !== before.ownerId && !holdsScope(principal, "Admin.Users.Edit")) {
    fail("forbidden", "Naming another owner needs the scope Admin.Users.Edit.");
  }
  if (principal.organizationId !== null && after.organizationId !== principal.organizationId) {
    fail("forbidden", "A key in an organization manages only that organization's keys.");
  }
}

export function requireMayEdit(principal: Principal, before: KeyRow, after: KeyRow): void {
  requireMayGrant(principal, before);
  requireMayGrant(principal, after);
  requireMayAssign(principal, before, after);
  const loosened = loosenedBounds(boundsOf(before), boundsOf(after));
  if (before.id === principal.keyId && loosened.length > 0) {
    fail("forbidden", `A key cannot loosen its own ${loosened.join(", ")}.`);
  }
  // An edit that only narrows or renames is fine even on a key that is looser than the caller.
  const strengthened =
    loosened.length > 0 ||
    after.role !== before.role ||
    (after.enabled && !before.enabled) ||
    after.scopes.some((scope) => !before.scopes.includes(scope));
  if (strengthened) requireWithinOwnBounds(principal, after);
}
