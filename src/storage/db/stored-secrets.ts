// Finds the stored secrets that presented keys match. One statement serves any number of keys.

import { eq, inArray, or, type SQL, sql } from "drizzle-orm";
import { sameDigest, sha256Hex } from "../../base/crypto.ts";
import { hashKey, inertHash, parseKey } from "../../base/key-format.ts";
import { BOOTSTRAP_KEY_ID, type Principal, restrictionsOf } from "../../base/principal.ts";
import type { KeyQuery, KnownSecret } from "../facts.ts";
import { logFailure, query, type Runtime } from "../runtime.ts";
import { accountTerms, hasAccount, toAccount } from "./account-terms.ts";
import { listed } from "./bulk.ts";
import type { Database, Statement } from "./client.ts";
import {
  apiKeys,
  keySecrets,
  organizations,
  plans,
  presentedKeys,
  presentedOrganizations,
  profiles,
} from "./schema.ts";

/** A key keeps every secret that it ever had. A check reads this many, so that rotations cannot make it slower. */
const NEWEST_SECRETS = 4;

function selectSecrets(db: Database, where: SQL | undefined) {
  const position = sql<number>`key_secrets.rowid`.as("position");
  const isUnmarked =
    sql<number>`api_keys.quota is not null and api_keys.id not in (select key_id from presented_keys)`.as(
      "is_unmarked",
    );
  return db
    .select({
      secret: keySecrets,
      position,
      key: apiKeys,
      ownerStatus: profiles.status,
      isUnmarked,
      terms: accountTerms,
    })
    .from(keySecrets)
    .leftJoin(apiKeys, eq(apiKeys.id, keySecrets.keyId))
    .leftJoin(profiles, eq(profiles.id, apiKeys.ownerId))
    .leftJoin(organizations, eq(organizations.id, apiKeys.organizationId))
    .leftJoin(plans, eq(plans.id, organizations.planId))
    .where(where);
}

export type SecretRow = Awaited<ReturnType<typeof selectSecrets>>[number];

export function selectByHash(db: Database, hashes: string[]) {
  return selectSecrets(db, inArray(keySecrets.hash, listed(hashes)));
}

/** Notes the first use of keys with a quota and of organizations with an account. It happens once, and a failure does not stop the request. */
export async function markPresented(runtime: Runtime, rows: SecretRow[]): Promise<void> {
  const { db } = runtime;
  const mark = (table: typeof presentedKeys | typeof presentedOrganizations, ids: string[]): Statement[] =>
    ids.length === 0
      ? []
      : [
          db
            .insert(table)
            .select(sql`select value from ${listed(ids)} where true`)
            .onConflictDoNothing(),
        ];
  const keyIds = rows.flatMap(({ isUnmarked, secret }) => (isUnmarked ? [secret.keyId] : []));
  const organizationIds = rows.flatMap(({ key, terms }) =>
    terms && hasAccount(terms) && !terms.presented ? (key?.organizationId ?? []) : [],
  );
  const [first, ...rest] = [...mark(presentedKeys, keyIds), ...mark(presentedOrganizations, organizationIds)];
  if (first) await query(runtime, db.batch([first, ...rest])).catch((error: unknown) => logFailure(runtime, error));
}

export function toKnownSecret({
  secret: { hash, keyId, scheme, retiresAt },
  key,
  ownerStatus,
  terms,
}: SecretRow): KnownSecret {
  const guessable = scheme !== "keyward";
  if (!key) return { keyId, retiresAt, guessable };
  const { name, role, scopes, ownerId, organizationId, meta, revision, revokedAt, expiresAt, enabled } = key;
  const identity = { keyId, name, role, scopes, ownerId, organizationId, meta, revision, guessable };
  const principal: Principal = { ...identity, restrictions: restrictionsOf(key), credential: { kind: "key", hash } };
  if (key.trusted || terms?.planId) principal.trusted = true;
  if (terms?.planId) principal.planId = terms.planId;
  if (terms && hasAccount(terms)) principal.account = toAccount(terms);
  const organizationDisabled = terms?.enabled === 0 || undefined;
  const ownerActive = ownerStatus === "active";
  return {
    keyId,
    retiresAt,
    guessable,
    key: { revokedAt, expiresAt, enabled, ownerActive, organizationDisabled, principal },
  };
}

/**
 * One text can be stored under several schemes. The first that was stored decides and later copies do
 * nothing, so an import can never alter, revive or stop a key.
 */
export function decidingCopy([original, ...copies]: SecretRow[]): SecretRow | undefined {
  const stops = ({ secret, key }: SecretRow): boolean =>
    secret.keyId === BOOTSTRAP_KEY_ID ||
    (secret.stopsOriginal && (!key?.organizationId || key.organizationId === original?.key?.organizationId));
  return copies.find(stops) ?? original;
}

/**
 * The statement that reads every stored copy of these keys, and the step that gives each key's copies, oldest first.
 * With `organizationId`, that organization's imports with no effect are included.
 */
export async function copiesQuery(runtime: Runtime, queries: KeyQuery[], organizationId?: string) {
  const { db } = runtime;
  const withInert = (hash: string) => (organizationId ? [hash, inertHash(hash, organizationId)] : [hash]);
  const keys = await Promise.all(
    queries.map(async ({ id, text, salt }) => {
      const imported = { "salted-sha256": withInert(id), sha256: withInert(await sha256Hex(text)) };
      return { text, salt, keyId: parseKey(text)?.id, imported };
    }),
  );
  const keyIds = listed([...new Set(keys.flatMap(({ keyId }) => keyId ?? []))]);
  const isNewest = sql`key_secrets.rowid in (select newest.rowid from ${keyIds} as wanted cross join key_secrets as newest
    on newest.rowid in (select rowid from key_secrets where key_id = wanted.value order by rowid desc limit ${NEWEST_SECRETS}))`;
  const isImported = inArray(keySecrets.hash, listed(keys.flatMap(({ imported }) => Object.values(imported).flat())));

  async function copiesIn(rows: SecretRow[]): Promise<SecretRow[][]> {
    const byHash = new Map(rows.map((row) => [row.secret.hash, row]));
    const byKey = Map.groupBy(
      rows.filter(({ secret }) => secret.scheme === "keyward"),
      ({ secret }) => secret.keyId,
    );
    const generated = await Promise.all(
      keys.map(async ({ text, salt, keyId }) => {
        const newest = byKey.get(keyId ?? "") ?? [];
        // A key keeps its salt through rotations, so one hash serves all its rows.
        const keySalt = newest[0]?.secret.salt;
        const hash = keySalt ? await hashKey(salt, keySalt, text) : "";
        const match = newest.find(({ secret }) => sameDigest(secret.hash, hash));
        return { match, olderHash: !match && newest.length >= NEWEST_SECRETS ? hash : undefined };
      }),
    );
    const olderHashes = generated.flatMap(({ olderHash }) => olderHash ?? []);
    const older = olderHashes.length > 0 ? await query(runtime, selectByHash(db, olderHashes)) : [];
    for (const row of older) byHash.set(row.secret.hash, row);
    return keys.map(({ imported }, index) => {
      const { match, olderHash = "" } = generated[index] ?? {};
      const copies = Object.entries(imported).flatMap(([scheme, hashes]) =>
        hashes.flatMap((hash) => byHash.get(hash) ?? []).filter(({ secret }) => secret.scheme === scheme),
      );
      const original = match ?? byHash.get(olderHash);
      return [...(original ? [original] : []), ...copies].sort((left, right) => left.position - right.position);
    });
  }
  return { statement: selectSecrets(db, or(isNewest, isImported)), copiesIn };
}
