import { eq, isNull, ne, sql } from "drizzle-orm";
import { z } from "zod";
import { outranks, ROLES } from "../../base/access.ts";
import { randomId } from "../../base/crypto.ts";
import { fail, refusal } from "../../base/errors.ts";
import { roleField, scopesField, textField } from "../../base/fields.ts";
import { type Caller, isRoot, OWNER_PROFILE_ID, type Principal } from "../../base/principal.ts";
import { toIso } from "../../base/time.ts";
import { anyRow, CHANGED_MEANWHILE, type Check, noRow, retryingOnChange } from "../../storage/db/checks.ts";
import { commit, confirmingIfGone } from "../../storage/db/commit.ts";
import { listPage, type Page, type PageQuery } from "../../storage/db/paging.ts";
import { apiKeys, profiles } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { requireGrantable, requireHeld, requireSameOrganization } from "./authority.ts";
import { catalogueChange } from "./catalogue.ts";
import { readOwnedKeys } from "./owned-keys.ts";
import { readRoles } from "./roles.ts";
import { effectiveScopes, type RoleScopes, tokenPermissions } from "./scopes.ts";

export type ProfileRow = Omit<typeof profiles.$inferSelect, "seq">;

const PAGE_SCOPES_LENGTH = 8_000_000;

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

function requireProfileHeld(principal: Principal, row: ProfileRow, roleScopes: RoleScopes): void {
  requireHeld(principal, { role: row.role, scopes: effectiveScopes(row, roleScopes) });
}

/** A profile's JWTs are credentials too. With a new externalId they are someone else's, and so new ones. */
function requireTokensGrantable(
  principal: Principal,
  before: ProfileRow | undefined,
  after: ProfileRow,
  roleScopes: RoleScopes,
): void {
  if (!after.externalId || after.status !== "active") return;
  requireGrantable(principal, {
    before: before?.externalId === after.externalId ? tokenPermissions(before, roleScopes) : undefined,
    after: tokenPermissions(after, roleScopes),
  });
}

/** A profile switches its keys on and off, so a change to it is a change to them. */
async function ownedKeyChecks(
  runtime: Runtime,
  principal: Principal,
  before: ProfileRow,
  after: ProfileRow | undefined,
): Promise<Check[]> {
  const revives = before.status !== "active" && after?.status === "active";
  if (isRoot(principal) || (!revives && principal.organizationId === null)) return [];
  const { keys, unchanged } = await readOwnedKeys(runtime, before.id);
  // The bootstrap key, which is in no organization, belongs to the Owner.
  if (before.id === OWNER_PROFILE_ID) requireSameOrganization(principal, null);
  for (const key of keys) requireSameOrganization(principal, key.organizationId);
  if (revives) for (const key of keys) requireGrantable(principal, { before: { ...key, usable: false }, after: key });
  return [unchanged];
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
  if (before?.id === OWNER_PROFILE_ID && after && outranks(before.role, after.role)) {
    const detail = "The Owner profile cannot be demoted: the bootstrap key's keys take their default scopes from it.";
    checks.push({ holds: sql`false`, otherwise: refusal("conflict", detail) });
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
  // An Administrator's record lists the whole catalogue, so a large one shortens the page.
  const limit = Math.min(page.limit, Math.ceil(PAGE_SCOPES_LENGTH / roleScopes.Administrator.join().length));
  return listPage(
    runtime,
    { ...page, limit },
    {
      table: profiles,
      select: () => runtime.db.select().from(profiles).$dynamic(),
      orderBy: { seq: profiles.seq },
      toItem: (row) => toRecord(row, roleScopes),
    },
  );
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
  const { principal } = caller;
  for (const row of before ? [before, after] : [after]) requireProfileHeld(principal, row, roleScopes);
  requireHeld(principal, { scopes: after.grants });
  requireTokensGrantable(principal, before, after, roleScopes);
  const keysUnchanged = before ? await ownedKeyChecks(runtime, principal, before, after) : [];
  const catalogue = await catalogueChange(runtime, after.grants);
  await commit(runtime, caller, {
    checks: [unchanged, ...catalogue.checks, ...keysUnchanged, ...transitionChecks(before, after)],
    writes: [
      before ? db.update(profiles).set(after).where(eq(profiles.id, after.id)) : db.insert(profiles).values(after),
      ...catalogue.writes,
    ],
    audit: { action: before ? "profile.update" : "profile.create", target: after.id, details },
    invalidates: catalogue.invalidates ?? (before && "credentials"),
    only: [`owner:${after.id}`],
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
    const previous = Object.fromEntries(Object.keys(patch).map((field) => [field, Reflect.get(before, field)]));
    const after = { ...before, ...patch, revision: before.revision + 1 };
    return save(runtime, caller, before, after, { ...patch, previous });
  });
}

function removeProfile(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  if (id === OWNER_PROFILE_ID) fail("conflict", "The Owner profile cannot be deleted.");
  const { db } = runtime;
  return retryingOnChange(async () => {
    const [row, { roleScopes }] = await Promise.all([requireProfile(runtime, id), readRoles(runtime)]);
    requireProfileHeld(caller.principal, row, roleScopes);
    const keysUnchanged = await ownedKeyChecks(runtime, caller.principal, row, undefined);
    const ownsNoLiveKey = {
      holds: noRow(apiKeys, eq(apiKeys.ownerId, id), isNull(apiKeys.revokedAt)),
      otherwise: refusal(
        "conflict",
        "This profile owns keys that are not revoked. Revoke them or give them another owner.",
      ),
    };
    await commit(runtime, caller, {
      checks: [...keysUnchanged, ...transitionChecks(row, undefined), ownsNoLiveKey],
      writes: [
        db.update(apiKeys).set({ formerOwnerName: row.name }).where(eq(apiKeys.ownerId, id)),
        db.delete(profiles).where(eq(profiles.id, id)),
      ],
      audit: { action: "profile.delete", target: id, details: { name: row.name } },
      invalidates: "credentials",
      only: [`owner:${id}`],
      bulk: true,
    });
  });
}

export function deleteProfile(runtime: Runtime, caller: Caller, id: string): Promise<void> {
  return confirmingIfGone(runtime, caller, () => removeProfile(runtime, caller, id));
}
