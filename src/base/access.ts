/** Lowest first. */
export const ROLES = ["Consumer", "Curator", "Administrator"] as const;
export type Role = (typeof ROLES)[number];

export function findRole(name: string): Role | undefined {
  const folded = name.trim().toLowerCase();
  return ROLES.find((role) => role.toLowerCase() === folded);
}

export function outranks(role: Role, other: Role): boolean {
  return ROLES.indexOf(role) > ROLES.indexOf(other);
}

export const BUILT_IN_SCOPES = [
  "Admin.ApiKeys.Create",
  "Admin.ApiKeys.Edit",
  "Admin.ApiKeys.Revoke",
  "Admin.ApiKeys.View",
  "Admin.Organizations.Edit",
  "Admin.Organizations.View",
  "Admin.Roles.Edit",
  "Admin.Roles.View",
  "Admin.Security.Edit",
  "Admin.Security.View",
  "Admin.Settings.Edit",
  "Admin.Settings.View",
  "Admin.Users.Edit",
  "Admin.Users.View",
  "Keys.Verify",
] as const;
export type BuiltInScope = (typeof BUILT_IN_SCOPES)[number];

export function isBuiltInScope(scope: string): scope is BuiltInScope {
  return (BUILT_IN_SCOPES as readonly string[]).includes(scope);
}

export function sortedSet(names: Iterable<string>): string[] {
  return [...new Set(names)].sort();
}

/** What a caller must hold: the lowest role admitted, and every one of the scopes. */
export interface Requirement {
  role?: Role;
  scopes?: readonly string[];
}

/** The least that satisfies both. */
export function bothOf(left: Requirement, right: Requirement): { role?: Role; scopes: string[] } {
  return {
    role: left.role && right.role && outranks(right.role, left.role) ? right.role : (left.role ?? right.role),
    scopes: sortedSet([...(left.scopes ?? []), ...(right.scopes ?? [])]),
  };
}

/** The per-address limits that the settings define. */
export const BUILT_IN_LIMITS = ["general", "key_generation", "streaming"] as const;
export type BuiltInLimit = (typeof BUILT_IN_LIMITS)[number];

export interface RateLimit {
  limit: number;
  windowSeconds: number;
}

export const QUOTA_PERIODS = ["day", "month", "total"] as const;
export type QuotaPeriod = (typeof QUOTA_PERIODS)[number];

export interface Quota {
  limit: number;
  period: QuotaPeriod;
}

/** Where a call's real cost is read: the reply's X-Keyward-Cost header, or the tokens that an LLM reports. */
export const METERS = ["header", "llm"] as const;
export type Meter = (typeof METERS)[number];
