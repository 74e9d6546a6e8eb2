// A key that a customer creates must not get round what the operator set on the keys that they already have.
import { and, eq, max, sql } from "drizzle-orm";
import { outranks, ROLES } from "../../base/access.ts";
import { type PortalTerms, type Principal, restrictionsOf } from "../../base/principal.ts";
import { CHANGED_MEANWHILE, type Check } from "../../storage/db/checks.ts";
import { apiKeys, profiles } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { loosenedRestrictions } from "../identity/authority.ts";
import { managedBy } from "../keys/list.ts";
import type { KeyRow } from "../keys/record.ts";
import { portalOf } from "./identify.ts";

/** What a new key can share with another. A quota or a rate limit cannot be shared: each key would have its own. */
export type KeyBounds = Pick<KeyRow, "expiresAt" | "allowedIps">;

interface KeyGroup extends KeyBounds, Pick<KeyRow, "role" | "scopes"> {
  /** They are switched on, and have no quota or rate limit of their own. */
  copyable: boolean;
  /** When the last of them was revoked, or the end of time. */
  heldUntil: number | null;
}

const UNBOUNDED: KeyBounds = { expiresAt: null, allowedIps: [] };
/** Keeps the work linear for an organization whose keys all differ. */
const MOST_BOUNDS_TRIED = 10;

async function readKeyGroups(
  runtime: Runtime,
  principal: Principal,
): Promise<{ groups: KeyGroup[]; unchanged: Check }> {
  const { db } = runtime;
  const { role, scopes, expiresAt, allowedIps } = apiKeys;
  const alike = { role, scopes, expiresAt, allowedIps };
  const copyable = sql`api_keys.enabled and api_keys.quota is null and api_keys.rate_limit is null and profiles.id is not null`;
  const heldUntil = max(sql`coalesce(${apiKeys.revokedAt}, ${Number.MAX_SAFE_INTEGER})`).mapWith(Number);
  // A new key leaves this as it is, so that two creations do not conflict.
  const edits = sql<string>`total(revision) || ' ' || count(revoked_at)`;
  const [groups, [read]] = await query(
    runtime,
    db.batch([
      db
        .select({ ...alike, copyable: copyable.mapWith(Boolean).as("copyable"), heldUntil: heldUntil.as("held_until") })
        .from(apiKeys)
        .leftJoin(profiles, and(eq(profiles.id, apiKeys.ownerId), eq(profiles.status, "active")))
        .where(managedBy(principal))
        .groupBy(...Object.values(alike), sql`copyable`),
      db
        .select({ edits: edits.as("edits") })
        .from(apiKeys)
        .where(managedBy(principal)),
    ]),
  );
  const holds = sql`(select ${edits} from ${apiKeys} where ${managedBy(principal)}) = ${read?.edits}`;
  return { groups, unchanged: { holds, otherwise: CHANGED_MEANWHILE } };
}

/** The unrevoked ones, or else those revoked last, so that revoking a limited key does not lift its limit. */
function latestOf(groups: KeyGroup[]): KeyGroup[] {
  const latest = groups.reduce((time, { heldUntil }) => Math.max(time, heldUntil ?? 0), 0);
  return groups.filter(({ heldUntil }) => heldUntil === latest);
}

/** For each role and each scope that a new key would have, the keys that have it now. One that none ever had is left out. */
function precedentsFor({ role, scopes }: PortalTerms, groups: KeyGroup[]): KeyGroup[][] {
  const roles = ROLES.filter((lower) => !outranks(lower, role));
  return [
    ...roles.map((lowest) => groups.filter((group) => !outranks(lowest, group.role))),
    ...scopes.map((scope) => groups.filter((group) => group.scopes.includes(scope))),
  ]
    .filter((holders) => holders.length > 0)
    .map((holders) => latestOf(holders).filter(({ copyable }) => copyable));
}

function isWithin(bounds: KeyBounds, limit: KeyBounds): boolean {
  const unmetered = (given: KeyBounds) => restrictionsOf({ ...given, rateLimit: null, quota: null });
  return loosenedRestrictions(unmetered(limit), unmetered(bounds)).length === 0;
}

function loosestFirst(left: KeyBounds, right: KeyBounds): number {
  const end = ({ expiresAt }: KeyBounds): number => expiresAt ?? Number.MAX_SAFE_INTEGER;
  return end(right) - end(left) || Math.sign(left.allowedIps.length) - Math.sign(right.allowedIps.length);
}

/**
 * The expiry and addresses under which a new key lets the customer do nothing that their keys cannot do already,
 * or undefined if there are none. `unchanged` checks that those keys are still as they were read.
 */
export async function readNewKeyBounds(
  runtime: Runtime,
  principal: Principal,
): Promise<{ bounds: KeyBounds | undefined; unchanged: Check }> {
  const { groups, unchanged } = await readKeyGroups(runtime, principal);
  const precedents = precedentsFor(portalOf(principal), groups);
  const unexpired = [...new Set(precedents.flat())].filter(({ expiresAt }) => (expiresAt ?? Infinity) > Date.now());
  const found = [UNBOUNDED, ...unexpired.sort(loosestFirst).slice(0, MOST_BOUNDS_TRIED)].find((bounds) =>
    precedents.every((holders) => holders.some((holder) => isWithin(bounds, holder))),
  );
  return { bounds: found && { expiresAt: found.expiresAt, allowedIps: found.allowedIps }, unchanged };
}
