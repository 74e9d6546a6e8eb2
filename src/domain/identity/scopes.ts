import { type Role, sortedSet } from "../../base/access.ts";
import { UNRESTRICTED } from "../../base/principal.ts";
import type { Permissions } from "./authority.ts";

export type RoleScopes = Record<Role, readonly string[]>;

interface Entitlement {
  role: Role;
  grants: readonly string[];
  denies: readonly string[];
}

export function effectiveScopes({ role, grants, denies }: Entitlement, roleScopes: RoleScopes): string[] {
  const denied = new Set(denies);
  return sortedSet([...roleScopes[role], ...grants]).filter((scope) => !denied.has(scope));
}

/** What a profile's JWTs can do. They have no organization, expiry, address list or limit of Keyward's. */
export function tokenPermissions(
  profile: Entitlement & { id: string; status: string },
  roleScopes: RoleScopes,
): Permissions {
  const { id: ownerId, role, status } = profile;
  const scopes = effectiveScopes(profile, roleScopes);
  return { role, scopes, ownerId, organizationId: null, restrictions: UNRESTRICTED, usable: status === "active" };
}
