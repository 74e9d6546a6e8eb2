import { inArray, sql } from "drizzle-orm";
import type { Role } from "../../base/access.ts";
import { randomId } from "../../base/crypto.ts";
import { invalidField, RefusalError, refusal } from "../../base/errors.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { prefixOf } from "../../base/key-format.ts";
import { actorId, holdsScope, type Principal } from "../../base/principal.ts";
import { listed } from "../../storage/db/bulk.ts";
import type { Check } from "../../storage/db/checks.ts";
import { organizations, profiles } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { requireGrantable } from "../identity/authority.ts";
import type { ProfileRow } from "../identity/profiles.ts";
import { readRoles } from "../identity/roles.ts";
import { effectiveScopes, type RoleScopes } from "../identity/scopes.ts";
import type { NewKey } from "./input.ts";
import { foldName, type KeyRow, type NamedKeyRow, permissionsOf } from "./record.ts";

type Assignment = Pick<KeyRow, "ownerId" | "organizationId">;

/** The owners, organizations and roles that some keys refer to. */
export interface References {
  owners: Map<string, ProfileRow>;
  organizationNames: Map<string, string>;
  /** By organization. */
  planIds: Map<string, string | null>;
  roleScopes: RoleScopes;
  /** None of them has been deleted since. */
  stillThere: Check;
}

export function assignmentFor(principal: Principal, input: Partial<Assignment>): Assignment {
  const { ownerId = principal.ownerId, organizationId = principal.organizationId } = input;
  return { ownerId, organizationId };
}

export async function readReferences(runtime: Runtime, assignments: Assignment[]): Promise<References> {
  const { db } = runtime;
  const isOwner = inArray(profiles.id, listed([...new Set(assignments.map(({ ownerId }) => ownerId))]));
  const isOrganization = inArray(
    organizations.id,
    listed([...new Set(assignments.flatMap((key) => key.organizationId ?? []))]),
  );
  const [[owners, found], { roleScopes }] = await Promise.all([
    query(
      runtime,
      db.batch([db.select().from(profiles).where(isOwner), db.select().from(organizations).where(isOrganization)]),
    ),
    readRoles(runtime),
  ]);
  return {
    owners: new Map(owners.map((owner) => [owner.id, owner])),
    organizationNames: new Map(found.map(({ id, name }) => [id, name])),
    planIds: new Map(found.map(({ id, planId }) => [id, planId])),
    roleScopes,
    stillThere: {
      holds: sql`(select count(*) from ${profiles} where ${isOwner}) = ${owners.length}
        and (select count(*) from ${organizations} where ${isOrganization}) = ${found.length}`,
      otherwise: refusal("conflict", "The key's owner or organization was deleted during this call."),
    },
  };
}

export function namesOf({ ownerId, organizationId }: Assignment, references: References) {
  const owner = references.owners.get(ownerId);
  if (!owner) throw new RefusalError(invalidField("ownerId", "no profile has this id"));
  const organizationName = organizationId === null ? null : references.organizationNames.get(organizationId);
  if (organizationName === undefined)
    throw new RefusalError(invalidField("organizationId", "no organization has this id"));
  return { ownerName: owner.name, organizationName };
}

/** What the caller, the key's role and its owner all hold at this moment. */
function scopeSnapshot(principal: Principal, role: Role, owner: ProfileRow, roleScopes: RoleScopes): string[] {
  const owned = new Set(effectiveScopes(owner, roleScopes));
  return roleScopes[role].filter((scope) => owned.has(scope) && holdsScope(principal, scope));
}

function refuseDefaultScopes(message: string): never {
  throw new RefusalError(invalidField("scopes", message));
}

/** Gives the scopes of keys that name none. Each snapshot is worked out once, and their total size is bounded. */
function defaultScopes(principal: Principal, { owners, roleScopes }: References) {
  const snapshots = new Map<string, { scopes: string[]; length: number }>();
  let room: number = INPUT_LIMITS.defaultScopesPerCallLength;
  return (role: Role, ownerId: string): string[] => {
    const owner = owners.get(ownerId);
    let snapshot = snapshots.get(`${role} ${ownerId}`);
    if (!snapshot) {
      const scopes = owner ? scopeSnapshot(principal, role, owner, roleScopes) : [];
      snapshot = { scopes, length: scopes.join().length };
      snapshots.set(`${role} ${ownerId}`, snapshot);
    }
    if (snapshot.length > INPUT_LIMITS.defaultScopesLength) {
      refuseDefaultScopes("the default would pass 128 KB of names; name the scopes, as POST /admin/api-keys allows");
    }
    room -= snapshot.length;
    if (room < 0) refuseDefaultScopes("the defaults would pass 26 MB of names in one call; send fewer records");
    return snapshot.scopes;
  };
}

/** Makes the rows of one call's new keys, with their defaults filled in. Throws unless the principal may issue them. */
export function keyDrafter(principal: Principal, references: References): (input: NewKey) => NamedKeyRow {
  const scopesFor = defaultScopes(principal, references);
  return (input) => {
    const assignment = assignmentFor(principal, input);
    const id = randomId();
    const role = input.role ?? "Consumer";
    const row: KeyRow = {
      id,
      name: input.name,
      foldedName: foldName(input.name),
      description: input.description ?? null,
      prefix: prefixOf(id),
      role,
      scopes: principal.portal?.scopes ?? (input.scopes?.length ? input.scopes : scopesFor(role, assignment.ownerId)),
      ...assignment,
      formerOwnerName: null,
      createdBy: actorId(principal),
      meta: input.meta ?? null,
      enabled: input.enabled ?? true,
      allowedIps: input.allowedIps ?? [],
      rateLimit: input.rateLimit ?? null,
      quota: input.quota ?? null,
      expiresAt: input.expiresAt ?? null,
      lastUsedAt: null,
      revokedAt: null,
      createdAt: Date.now(),
      revision: 0,
      trusted: input.trusted ?? false,
    };
    // Before the names are looked up, so that a refusal does not show which owners and organizations exist.
    requireGrantable(principal, { after: permissionsOf(row) });
    return { ...row, ...namesOf(assignment, references), createdByName: principal.name };
  };
}
