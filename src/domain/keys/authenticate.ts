import { and, eq, inArray, or, type SQL, sql } from "drizzle-orm";
import { sameDigest, sha256Hex } from "../../base/crypto.ts";
import { refusal } from "../../base/errors.ts";
import {
  type CredentialRef,
  type Identity,
  OWNER_PROFILE_ID,
  type Principal,
  UNRESTRICTED,
} from "../../base/principal.ts";
import { type Lookup, plan, type Reader } from "../../storage/cache/reader.ts";
import type { Database } from "../../storage/db/client.ts";
import { apiKeys, keySecrets, profiles } from "../../storage/db/schema.ts";
import { BOOTSTRAP_KEY_ID, bootstrapDigests, saltedDigest } from "../../storage/db/setup.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { hashKey, inertHash, parseKey } from "./format.ts";
import { type KeyRow, restrictionsOf, statusOf } from "./record.ts";

/** A stored secret and its key, in the form that is cached. Whether it has lapsed is judged at each use. */
interface KnownSecret {
  keyId: string;
  retiresAt: number | null;
  guessable: boolean;
  /** Absent once the key is deleted. */
  key?: Pick<KeyRow, "revokedAt" | "expiresAt" | "enabled"> & { ownerActive: boolean; principal: Principal };
}

function selectSecrets(db: Database, where: SQL | undefined) {
  // The "+" keeps SQLite from scanning the table to get that order.
  return db
    .select({ secret: keySecrets, key: apiKeys, ownerStatus: profiles.status })
    .from(keySecrets)
    .leftJoin(apiKeys, eq(apiKeys.id, keySecrets.keyId))
    .leftJoin(profiles, eq(profiles.id, apiKeys.ownerId))
    .where(where)
    .orderBy(sql`+key_secrets.rowid`);
}

type SecretRow = Awaited<ReturnType<typeof selectSecrets>>[number];

function toKnownSecret({ secret: { hash, keyId, scheme, retiresAt }, key, ownerStatus }: SecretRow): KnownSecret {
  const guessable = scheme !== "keyward";
  if (!key) return { keyId, retiresAt, guessable };
  const { name, role, scopes, ownerId, organizationId, meta, revision, revokedAt, expiresAt, enabled } = key;
  const credential = { kind: "key" as const, hash };
  const principal = {
    keyId,
    name,
    role,
    scopes,
    ownerId,
    organizationId,
    meta,
    revision,
    restrictions: restrictionsOf(key),
    credential,
    guessable,
  };
  return {
    keyId,
    retiresAt,
    guessable,
    key: { revokedAt, expiresAt, enabled, ownerActive: ownerStatus === "active", principal },
  };
}

/**
 * One text can be stored under several schemes. The first that was stored decides and later copies do
 * nothing, so an import can never alter, revive or stop a key.
 */
function deciding([original, ...copies]: SecretRow[]): SecretRow | undefined {
  const stops = ({ secret, key }: SecretRow): boolean =>
    secret.keyId === BOOTSTRAP_KEY_ID ||
    (secret.stopsOriginal && (!key?.organizationId || key.organizationId === original?.key?.organizationId));
  return copies.find(stops) ?? original;
}

/** A key keeps every secret that it ever had. A check reads this many, so that rotations cannot make it dearer. */
const NEWEST_SECRETS = 4;

/** The query for every stored copy of a text, oldest first, and the step that picks them from its rows. */
async function copiesOf(runtime: Runtime, text: string, digest: string, organizationId?: string) {
  const { db, settings } = runtime;
  const id = parseKey(text)?.id;
  const imported = (scheme: "sha256" | "salted-sha256", hash: string) =>
    and(
      inArray(keySecrets.hash, organizationId ? [hash, inertHash(hash, organizationId)] : [hash]),
      eq(keySecrets.scheme, scheme),
    );
  const importedCopies = or(imported("salted-sha256", digest), imported("sha256", await sha256Hex(text)));
  const newest = sql`key_secrets.rowid in (select rowid from key_secrets where key_id = ${id} order by rowid desc limit ${NEWEST_SECRETS})`;
  return {
    statement: selectSecrets(
      db,
      id === undefined ? importedCopies : or(and(newest, eq(keySecrets.scheme, "keyward")), importedCopies),
    ),
    async pick(rows: SecretRow[]): Promise<SecretRow[]> {
      // A key keeps its salt through rotations, so one hash serves all its rows.
      const salt = rows.find(({ secret }) => secret.salt !== null)?.secret.salt;
      const hash = salt ? await hashKey(settings.salt, salt, text) : "";
      const issued = rows.filter(({ secret }) => secret.scheme === "keyward");
      const match = issued.filter(({ secret }) => sameDigest(secret.hash, hash));
      const isOlder = match.length === 0 && issued.length === NEWEST_SECRETS;
      const older = isOlder ? await query(runtime, selectSecrets(db, eq(keySecrets.hash, hash))) : [];
      return [...match, ...older, ...rows.filter(({ secret }) => secret.scheme !== "keyward")];
    },
  };
}

function lookupByText(runtime: Runtime, text: string, digest: string): Lookup<KnownSecret> {
  return {
    cacheKey: digest,
    async plan() {
      const { statement, pick } = await copiesOf(runtime, text, digest);
      return plan({
        statement,
        async resolve(rows) {
          const row = deciding(await pick(rows));
          return row && toKnownSecret(row);
        },
      });
    },
  };
}

function lookupByHash({ db }: Runtime, hash: string): Lookup<KnownSecret> {
  return {
    cacheKey: `hash:${hash}`,
    plan: () =>
      plan({ statement: selectSecrets(db, eq(keySecrets.hash, hash)), resolve: ([row]) => row && toKnownSecret(row) }),
  };
}

function identityOf({ keyId, retiresAt, guessable, key }: KnownSecret, now: number): Identity {
  if (!key) return { refusal: refusal("revoked_key"), guessable };
  const status = retiresAt !== null && retiresAt <= now ? "revoked" : statusOf(key, now);
  if (status !== "active") return { refusal: refusal(`${status}_key`), keyId, guessable };
  return key.ownerActive ? { principal: key.principal } : { refusal: refusal("inactive_owner"), keyId, guessable };
}

export const NO_MATCH: Identity = { refusal: refusal("invalid_key"), miss: true, strike: true };

/** The bootstrap key and the localhost bypass: an Administrator with every scope. */
export async function identifyRoot(
  reader: Reader,
  credential: CredentialRef & { kind: "bootstrap" | "localhost" },
): Promise<Identity> {
  const [keyId, name] =
    credential.kind === "bootstrap" ? [BOOTSTRAP_KEY_ID, "Bootstrap key"] : ["localhost", "Localhost bypass"];
  const { catalogue: scopes } = (await reader.snapshot()).rules;
  const unconfined = { organizationId: null, meta: null, restrictions: UNRESTRICTED, revision: 0, guessable: true };
  return {
    principal: { keyId, name, role: "Administrator", scopes, ownerId: OWNER_PROFILE_ID, ...unconfined, credential },
  };
}

export async function isBootstrapDigest(runtime: Runtime, digest: string): Promise<boolean> {
  return (await bootstrapDigests(runtime)).some((known) => sameDigest(known, digest));
}

/** What `identifyKey` would ask of D1 for this text. */
export async function expectedKeyLookup(runtime: Runtime, text: string): Promise<Lookup<unknown> | undefined> {
  return parseKey(text)?.intact === false ? undefined : lookupByText(runtime, text, await saltedDigest(runtime, text));
}

async function findSecret(
  reader: Reader,
  text: string,
): Promise<KnownSecret | (CredentialRef & { kind: "bootstrap" }) | undefined> {
  const digest = await saltedDigest(reader.runtime, text);
  if (await isBootstrapDigest(reader.runtime, digest)) return { kind: "bootstrap", digest };
  const cached = reader.cached<KnownSecret>(digest);
  if (cached || parseKey(text)?.intact === false) return cached;
  return reader.find(lookupByText(reader.runtime, text, digest));
}

export async function identifyKey(reader: Reader, text: string): Promise<Identity> {
  const found = await findSecret(reader, text);
  if (!found) return NO_MATCH;
  return "kind" in found ? identifyRoot(reader, found) : identityOf(found, Date.now());
}

export async function identifyStoredSecret(reader: Reader, hash: string): Promise<Identity> {
  const found = await reader.find(lookupByHash(reader.runtime, hash));
  return found ? identityOf(found, Date.now()) : { refusal: refusal("revoked_key") };
}

/** The key that this text is or once was a secret of. */
export async function keyIdOf(reader: Reader, text: string): Promise<string | undefined> {
  const found = await findSecret(reader, text);
  return found && ("kind" in found ? BOOTSTRAP_KEY_ID : found.keyId);
}

/** The same among one organization's keys, whatever other keys have or had that text. */
export async function keyIdWithin(runtime: Runtime, organizationId: string, text: string): Promise<string | undefined> {
  const { statement, pick } = await copiesOf(runtime, text, await saltedDigest(runtime, text), organizationId);
  const copies = await pick(await query(runtime, statement));
  return copies.find(({ key }) => key?.organizationId === organizationId)?.secret.keyId;
}
