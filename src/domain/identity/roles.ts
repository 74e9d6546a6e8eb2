import { and, eq, isNotNull, sql } from "drizzle-orm";
import { z } from "zod";
import { ROLES, type Role } from "../../base/access.ts";
import { fail } from "../../base/errors.ts";
import { scopesField } from "../../base/fields.ts";
import type { Caller } from "../../base/principal.ts";
import { CHANGED_MEANWHILE, type Check, retryingOnChange, watchRows } from "../../storage/db/checks.ts";
import { commit } from "../../storage/db/commit.ts";
import { profiles, roles } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { requireGrantable, requireHeld } from "./authority.ts";
import { catalogueChange, readCatalogue } from "./catalogue.ts";
import { type RoleScopes, tokenPermissions } from "./scopes.ts";

export const roleRecord = z.object({ role: z.enum(ROLES), scopes: z.array(z.string()) }).meta({ id: "RoleScopes" });
export type RoleRecord = z.output<typeof roleRecord>;

export const roleUpdate = z.strictObject({ scopes: scopesField });

/** Each role's scopes, and a check that they are still so. */
export async function readRoles(runtime: Runtime): Promise<{ roleScopes: RoleScopes; unchanged: Check }> {
  const [rows, catalogue] = await Promise.all([
    query(runtime, runtime.db.select().from(roles)),
    readCatalogue(runtime),
  ]);
  const scopesOf = (role: Role): string[] => rows.find((row) => row.role === role)?.scopes ?? [];
  const revisions = rows.reduce((sum, row) => sum + row.revision, 0);
  return {
    roleScopes: { Consumer: scopesOf("Consumer"), Curator: scopesOf("Curator"), Administrator: catalogue },
    unchanged: { holds: sql`(select sum(revision) from ${roles}) = ${revisions}`, otherwise: CHANGED_MEANWHILE },
  };
}

export async function listRoles(runtime: Runtime): Promise<RoleRecord[]> {
  const { roleScopes } = await readRoles(runtime);
  return ROLES.toReversed().map((role) => ({ role, scopes: [...roleScopes[role]] }));
}

/** The profiles whose JWTs follow this role's scopes, one of each kind, and a check that they are still so. */
async function readTokenProfiles(runtime: Runtime, role: Role) {
  const { db } = runtime;
  const where = and(eq(profiles.role, role), eq(profiles.status, "active"), isNotNull(profiles.externalId));
  const watch = watchRows(db, profiles, where);
  const kinds = db.select().from(profiles).where(where).groupBy(profiles.grants, profiles.denies);
  const [rows, fingerprint] = await query(runtime, db.batch([kinds, watch.statement]));
  return { profiles: rows, unchanged: watch.unchanged(fingerprint) };
}

export function setRoleScopes(runtime: Runtime, caller: Caller, role: Role, scopes: string[]): Promise<RoleRecord> {
  if (role === "Administrator") fail("conflict", "Administrator always holds the whole catalogue.");
  const { db } = runtime;
  return retryingOnChange(async () => {
    const { roleScopes, unchanged } = await readRoles(runtime);
    requireHeld(caller.principal, { role, scopes: [...new Set([...roleScopes[role], ...scopes])] });
    const tokens = await readTokenProfiles(runtime, role);
    for (const profile of tokens.profiles) {
      const after = tokenPermissions(profile, { ...roleScopes, [role]: scopes });
      requireGrantable(caller.principal, { before: tokenPermissions(profile, roleScopes), after });
    }
    const catalogue = await catalogueChange(runtime, scopes);
    await commit(runtime, caller, {
      checks: [unchanged, tokens.unchanged, ...catalogue.checks],
      writes: [
        db.update(roles).set({ scopes, revision: sql`revision + 1` }).where(eq(roles.role, role)),
        // A JWT's scopes come from its profile's role, so a write in flight must see the profile as changed.
        db.update(profiles).set({ revision: sql`revision + 1` }).where(eq(profiles.role, role)),
        ...catalogue.writes,
      ],
      audit: { action: "role.update", target: role, details: { scopes, previous: { scopes: roleScopes[role] } } },
      invalidates: catalogue.invalidates ?? "credentials",
      only: ["roles"],
    });
    return { role, scopes };
  });
}
