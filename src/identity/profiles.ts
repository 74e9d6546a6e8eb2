import { eq, isNull, ne } from "drizzle-orm";
import { z } from "zod";
import { ROLES } from "../base/access.ts";
import { randomId } from "../base/crypto.ts";
import { roleField, scopesField, textField } from "../base/fields.ts";
import { toIso } from "../base/time.ts";
import { apiKeys, profiles } from "../db/schema.ts";
import { fail, refusal } from "../errors.ts";
import { anyRow, CHANGED_MEANWHILE, type Check, noRow, retryingOnChange } from "../state/checks.ts";
import { commit } from "../state/commit.ts";
import { listPage, type Page, type PageQuery } from "../state/paging.ts";
import { type Caller, OWNER_PROFILE_ID, type Principal, requireMayGrant, UNBOUNDED } from "../state/principal.ts";
import { query, type Runtime } from "../state/runtime.ts";
import { loosenedBounds } from "./bounds.ts";
import { catalogueChange } from "./catalogue.ts";
import { readRoles } from "./roles.ts";
import { effectiveScopes, type RoleScopes } from "./scopes.ts";

export type ProfileRow = Omit<typeof profiles.$inferSelect, "seq">;

const status = z.enum(["active", "inactive"]);

export const profileRecord = z
  .object({
    id: z.string(),
    name: z.string(),
    role: z.enum(ROLES),
    status,
    externalId: z.string().nullable(),
    grants: z.array(z.string()),
    denies: z.array(z.string()),
    effectiveScopes: z.array(z.string()),
    createdAt: z.string(),
  })
  .meta({ id: "Profile" });
export type ProfileRecord = z.output<typeof profileRecord>;

export const profilePatch = z
  .strictObject({
    name: textField(1, 256),
    role: roleField,
    status,
    externalId: textField(1, 512).nullable(),
    grants: scopesField,
    denies: scopesField,
  })
  .partial();

export const newProfile = profilePatch.extend({ name: textField(1, 256) });

function toRecord(row: ProfileRow, roleScopes: RoleScopes): ProfileRecord {
  const { id, name, role, status, externalId, grants, denies } = row;
  const effective = effectiveScopes(row, roleScopes);
  return {
    id,
    name,
    role,
    status,
    externalId,
    grants,
    denies,
    effectiveScopes: effective,
    createdAt: toIso(row.createdAt),
  };
}

async function requireProfile(runtime: Runtime, id: string): Promise<ProfileRow> {
  const [row] = await query(runtime, runtime.db.select().from(profiles).where(eq(profiles.id, id)));
  return row ?? fail("not_found", "No profile has this id.");
}

function requireHeld(principal: Principal, row: ProfileRow, roleScopes: RoleScopes): void {
  requireMayGrant(principal, { role: row.role, scopes: effectiveScopes(row, roleScopes) });
}

/**
 * A JWT has no organization, expiry, address list or limit of ours. A caller may therefore set one up
 * only where it could make a key that has none either.
 */
function requireNoEscape(principal: Principal, before: ProfileRow | undefined, after: ProfileRow): void {
  const bounded = loosenedBounds(principal.bounds, UNBOUNDED).length > 0;
  const confined = principal.organizationId !== null || (bounded && after.role === "Administrator");
  const tokenAccess = (row?: ProfileRow): string | undefined =>
    row?.externalId && row.status === "active"
      ? JSON.stringify([row.externalId, row.role, row.grants, row.denies])
      : undefined;
  if (confined && tokenAccess(after) && tokenAccess(after) !== tokenAccess(before)) {
    fail("forbidden", "A JWT for this profile would escape your own key's organization, expiry, addresses or limits.");
  }
}

function isActiveAdministrator(row: ProfileRow | undefined): boolean {
  return row?.role === "Administrator" && row.status === "active";
}

function transitionChecks(before: ProfileRow | undefined, after: ProfileRow | undefined): Check[] {
  const checks: Check[] = [];
  if (before) {
    const asRead = anyRow(profiles, eq(profiles.id, before.id), eq(profiles.revision, before.revision));
    checks.push({ holds: asRead, otherwise: CHANGED_MEANWHILE });
  }
  if (before && isActiveAdministrator(before) && !isActiveAdministrator(after)) {
    checks.push({
      holds: anyRow(
        profiles,
        ne(profiles.id, before.id),
        eq(profiles.role, "Administrator"),
        eq(profiles.status, "active"),
      ),
      otherwise: refusal("conflict", "This is the last active Administrator."),
    });
  }
  if (after?.externalId) {
    checks.push({
      holds: noRow(profiles, ne(profiles.id, after.id), eq(profiles.externalId, after.externalId)),
      otherwise: refusal("conflict", "Another profile has this externalId."),
    });
  }
  return checks;
}

export async function listProfiles(runtime: Runtime, page: PageQuery): Promise<Page<ProfileRecord>> {
  const { roleScopes } = await readRoles(runtime);
  return listPage(runtime, page, {
    table: profiles,
    select: runtime.db.select().from(profiles).$dynamic(),
    orderBy: { seq: profiles.seq },
    toItem: (row) => toRecord(row, roleScopes),
  });
}

export async function getProfile(runtime: Runtime, id: string): Promise<ProfileRecord> {
  const [row, { roleScopes }] = await Promise.all([requireProfile(runtime, id), readRoles(runtime)]);
  return toRecord(row, roleScopes);
}

async function save(
  runtime: Runtime,
  caller: Caller,
  before: ProfileRow | undefined,
  after: ProfileRow,
  details: Record<string, unknown>,
): Promise<ProfileRecord> {
  const { db } = runtime;
  const { roleScopes, unchanged } = await readRoles(runtime);
  if (before) requireHeld(caller.principal, before, roleScopes);
  requireHeld(caller.principal, after, roleScopes);
  requireMayGrant(caller.principal, { scopes: after.grants });
  requireNoEscape(caller.principal, before, after);
  const catalogue = await catalogueChange(runtime, after.grants);
  await commit(runtime, caller, {
    checks: [unchanged, ...transitionChecks(before, after)],
    writes: [
      before ? db.update(profiles).set(after).where(eq(profiles.id, after.id)) : db.insert(profiles).values(after),
      ...catalogue.writes,
    ],
    audit: { action: before ? "profile.update" : "profile.create", target: after.id, details },
    invalidates: catalogue.invalidates ?? (before && "credentials"),
  });
  return toRecord(after, roleScopes);
}

export function createProfile(
  runtime: Runtime,
  caller: Caller,
  input: z.output<typeof newProfile>,
): Promise<ProfileRecord> {
  const { name, role = "Consumer", status = "active", externalId = null, grants = [], denies = [] } = input;
  const fields = { name, role, status, externalId, grants, denies };
  const row = { id: randomId(), ...fields, createdAt: Date.now(), revision: 0 };
  return retryingOnChange(() => save(runtime, caller, undefined, row, fields));
}

export function updateProfile(
  runtime: Runtime,
  caller: Caller,
  id: string,
  patch: z.output<typeof profilePatch>,
): Promise<ProfileRecord> {
  return retryingOnChange(async () => {
    const before = await requireProfile(runtime, id);
    return save(runtime, caller, before, { ...before, ...patch, revision: before.revision + 1 }, patch);
  });
}

export function deleteProfile(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  if (id === OWNER_PROFILE_ID) fail("conflict", "The Owner profile cannot be deleted.");
  const { db } = runtime;
  return retryingOnChange(async () => {
    const [row, { roleScopes }] = await Promise.all([requireProfile(runtime, id), readRoles(runtime)]);
    requireHeld(caller.principal, row, roleScopes);
    const ownsNoLiveKey = {
      holds: noRow(apiKeys, eq(apiKeys.ownerId, id), isNull(apiKeys.revokedAt)),
      otherwise: refusal(
        "conflict",
        "This profile owns keys that are not revoked. Revoke them or give them another owner.",
      ),
    };
    await commit(runtime, caller, {
      checks: [...transitionChecks(row, undefined), ownsNoLiveKey],
      writes: [
        db.update(apiKeys).set({ formerOwnerName: row.name }).where(eq(apiKeys.ownerId, id)),
        db.delete(profiles).where(eq(profiles.id, id)),
      ],
      audit: { action: "profile.delete", target: id, details: { name: row.name } },
      invalidates: "credentials",
      sweeping: true,
    });
  });
}
