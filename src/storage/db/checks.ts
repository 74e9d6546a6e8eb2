import { and, eq, gt, isNull, or, type SQL, sql } from "drizzle-orm";
import type { SQLiteTable } from "drizzle-orm/sqlite-core";
import { ORGANIZATION_DISABLED, type Refusal, RefusalError, refusal } from "../../base/errors.ts";
import { describeError } from "../../base/log.ts";
import type { Principal } from "../../base/principal.ts";
import type { Database, Statement } from "./client.ts";
import { apiKeys, keySecrets, organizations, portalSessions, profiles, state } from "./schema.ts";

/** A condition that must be true inside a change's own transaction. */
export interface Check {
  holds: SQL;
  otherwise: Refusal;
}

export function anyRow(table: SQLiteTable, ...conditions: (SQL | undefined)[]): SQL {
  return sql`exists (select 1 from ${table} where ${and(...conditions) ?? sql`true`})`;
}

export function noRow(table: SQLiteTable, ...conditions: (SQL | undefined)[]): SQL {
  return sql`not ${anyRow(table, ...conditions)}`;
}

/**
 * D1 has no interactive transactions, and an UPDATE that matches nothing is no error. A false check
 * therefore asks for an invalid JSON path: SQLite rolls the batch back and quotes the path, which
 * says which check it was.
 */
export function checkStatement(db: Database, { holds }: Check, index: number): Statement {
  const path = sql`case when ${holds} then '$' else 'failed_check_' || ${String(index)} end`;
  return db.select({ passed: sql`json_extract('{}', ${path})`.as("passed") }).from(state);
}

export function failedCheck(error: unknown, checks: readonly Check[]): Check | undefined {
  return checks[Number(/failed_check_(\d+)/.exec(describeError(error))?.[1])];
}

export const CHANGED_MEANWHILE = refusal("conflict", "Another call changed this at the same time. Try again.");

/** For rows that a change was judged by: read `statement` along with them, and commit with `unchanged`. */
export function watchRows(db: Database, table: typeof apiKeys | typeof profiles, where: SQL | undefined) {
  const fingerprint = sql<string>`count(*) || ' ' || total(seq) || ' ' || total(revision)`;
  return {
    statement: db
      .select({ fingerprint: fingerprint.as("fingerprint") })
      .from(table)
      .where(where),
    unchanged: ([read]: { fingerprint: string }[]): Check => ({
      holds: sql`(select ${fingerprint} from ${table} where ${where}) = ${read?.fingerprint}`,
      otherwise: CHANGED_MEANWHILE,
    }),
  };
}

const EDIT_ATTEMPTS = 4;

/** Runs a read-then-commit again when its row changed in between. Nothing was written by the failed attempt. */
export async function retryingOnChange<Result>(edit: () => Promise<Result>): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await edit();
    } catch (error) {
      const changed = error instanceof RefusalError && error.refusal === CHANGED_MEANWHILE;
      if (!changed || attempt === EDIT_ATTEMPTS) throw error;
    }
  }
}

const CALLER_LAPSED = refusal("revoked_key", "Your credential stopped working before this change was saved.");
const CALLER_CHANGED = refusal("conflict", "Your own access changed before this change was saved. Try again.");

export const PORTAL_ENDED = refusal("expired_key", "The portal link or session has ended.");
export const PORTAL_PAUSED = refusal("inactive_owner", "This account is disabled, so its portal is closed.");

/** A customer is told nothing of the minter. An edit of it may have left the session alive, so that asks for another try. */
function portalChecks(
  hash: string,
  { organizationId, minter }: NonNullable<Principal["portal"]>,
  now: number,
): Check[] {
  const { ended, expiresAt } = portalSessions;
  const itsOrganization = eq(organizations.id, organizationId);
  return [
    {
      holds: anyRow(portalSessions, eq(portalSessions.hash, hash), eq(ended, false), gt(expiresAt, now)),
      otherwise: PORTAL_ENDED,
    },
    { holds: anyRow(organizations, itsOrganization), otherwise: PORTAL_ENDED },
    { holds: anyRow(organizations, itsOrganization, eq(organizations.enabled, true)), otherwise: PORTAL_PAUSED },
    ...callerChecks(minter, now).map((check) =>
      check.otherwise === CALLER_CHANGED ? check : { ...check, otherwise: PORTAL_ENDED },
    ),
  ];
}

/** The caller was judged on a cached or an earlier read; these confirm it at the moment of writing. */
export function callerChecks(
  { credential, keyId, ownerId, organizationId, revision, portal }: Principal,
  now: number,
): Check[] {
  if (portal && credential.kind === "portal") return portalChecks(credential.hash, portal, now);
  const ownerIsActive = {
    holds: anyRow(profiles, eq(profiles.id, ownerId), eq(profiles.status, "active")),
    otherwise: refusal("inactive_owner"),
  };
  if (credential.kind === "jwt") {
    return [
      { holds: sql`${credential.expiresAt} > ${now}`, otherwise: CALLER_LAPSED },
      ownerIsActive,
      { holds: anyRow(profiles, eq(profiles.id, ownerId), eq(profiles.revision, revision)), otherwise: CALLER_CHANGED },
    ];
  }
  if (credential.kind !== "key") return [];
  const ownKey = eq(apiKeys.id, keyId ?? "");
  const unexpired = or(isNull(apiKeys.expiresAt), gt(apiKeys.expiresAt, now));
  const unretired = or(isNull(keySecrets.retiresAt), gt(keySecrets.retiresAt, now));
  return [
    { holds: anyRow(keySecrets, eq(keySecrets.hash, credential.hash), unretired), otherwise: CALLER_LAPSED },
    {
      holds: anyRow(apiKeys, ownKey, isNull(apiKeys.revokedAt), eq(apiKeys.enabled, true), unexpired),
      otherwise: CALLER_LAPSED,
    },
    ownerIsActive,
    {
      holds: noRow(organizations, eq(organizations.id, organizationId ?? ""), eq(organizations.enabled, false)),
      otherwise: ORGANIZATION_DISABLED,
    },
    { holds: anyRow(apiKeys, ownKey, eq(apiKeys.revision, revision)), otherwise: CALLER_CHANGED },
  ];
}
