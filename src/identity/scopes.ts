import { type Role, sortedSet } from "../base/access.ts";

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
