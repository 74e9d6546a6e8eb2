import { and, eq, or, type SQL, sql } from "drizzle-orm";
import { sameDigest, sha256Hex } from "../base/crypto.ts";
import type { Database } from "../db/client.ts";
import { apiKeys, keySecrets, profiles } from "../db/schema.ts";
import { refusal } from "../errors.ts";
import { type Identity, type Origin, OWNER_PROFILE_ID, type Principal, UNBOUNDED } from "../state/principal.ts";
import { type Lookup, plan, type Reader } from "../state/reader.ts";
import type { Runtime } from "../state/runtime.ts";
import { BOOTSTRAP_KEY_ID, bootstrapDigests, saltedDigest } from "../state/setup.ts";
import { hashKey, parseKey } from "./format.ts";
import { boundsOf, type KeyRow, statusOf } from "./record.ts";

/** A stored secret and its key, in the form that is cached. Whether it has lapsed is judged at each use. */
interface KnownSecret {
  keyId: string;
  retiresAt: number | null;
  /** Absent once the key is deleted. */
  key?: Pick<KeyRow, "revokedAt" | "expiresAt" | "enabled"> & { ownerActive: boolean; principal: Principal };
}

function selectSecrets(db: Database, where: SQL | undefined) {
  return db
    .select({ secret: keySecrets, key: apiKeys, ownerStatus: profiles.status })
    .from(keySecrets)
    .leftJoin(apiKeys, eq(apiKeys.id, keySecrets.keyId))
    .leftJoin(profiles, eq(profiles.id, apiKeys.ownerId))
    .where(where)
    .orderBy(sql`${apiKeys.seq}`);
}

type SecretRow = Awaited<ReturnType<typeof selectSecrets>>[number];

function toKnownSecret({ secret: { hash, keyId, retiresAt }, key, ownerStatus }: SecretRow): KnownSecret {
  if (!key) return { keyId, retiresAt };
  const { name, role, scopes, ownerId, organizationId, meta, revision, revokedAt, expiresAt, enabled } = key;
  const origin = { kind: "key" as const, hash };
  const principal = {
    keyId,
    name,
    role,
    scopes,
    ownerId,
    organizationId,
    meta,
    revision,
    bounds: boundsOf(key),
    origin,
  };
  return { keyId, retiresAt, key: { revokedAt, expiresAt, enabled, ownerActive: ownerStatus === "active", principal } };
}

/** One text can be stored under several schemes. A dead copy wins, then the oldest, so that no import revives or alters a key. */
function deciding(matches: SecretRow[]): SecretRow | undefined {
  return matches.find(({ secret, key }) => secret.retiresAt !== null || key?.revokedAt !== null) ?? matches[0];
}

async function matching(rows: SecretRow[], encryptionSalt: string, text: string): Promise<SecretRow[]> {
  // A key keeps its salt through rotations, so one hash serves all its rows. The other schemes were matched by the query.
  const salt = rows.find(({ secret }) => secret.salt !== null)?.secret.salt;
  const hash = salt ? await hashKey(encryptionSalt, salt, text) : "";
  return rows.filter(({ secret }) => secret.scheme !== "keyward" || sameDigest(secret.hash, hash));
}

function lookupByText({ db, settings }: Runtime, text: string, digest: string): Lookup<KnownSecret> {
  return {
    cacheKey: digest,
    async plan() {
      const id = parseKey(text)?.id;
      const where = or(
        id === undefined ? undefined : and(eq(keySecrets.keyId, id), eq(keySecrets.scheme, "keyward")),
        and(eq(keySecrets.hash, digest), eq(keySecrets.scheme, "salted-sha256")),
        and(eq(keySecrets.hash, await sha256Hex(text)), eq(keySecrets.scheme, "sha256")),
      );
      return plan({
        statement: selectSecrets(db, where),
        async resolve(rows) {
          const row = deciding(await matching(rows, settings.salt, text));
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

function judge({ keyId, retiresAt, key }: KnownSecret, now: number): Identity {
  if (!key) return { refusal: refusal("revoked_key") };
  const status = retiresAt !== null && retiresAt <= now ? "revoked" : statusOf(key, now);
  if (status !== "active") return { refusal: refusal(`${status}_key`), keyId };
  return key.ownerActive ? { principal: key.principal } : { refusal: refusal("inactive_owner"), keyId };
}

export const NO_MATCH: Identity = { refusal: refusal("invalid_key"), strike: true };

/** The bootstrap key and the localhost bypass: an Administrator with every scope. */
export async function identifyRoot(
  reader: Reader,
  origin: Origin & { kind: "bootstrap" | "localhost" },
): Promise<Identity> {
  const [keyId, name] =
    origin.kind === "bootstrap" ? [BOOTSTRAP_KEY_ID, "Bootstrap key"] : ["localhost", "Localhost bypass"];
  const { catalogue: scopes } = (await reader.snapshot()).rules;
  const unconfined = { organizationId: null, meta: null, bounds: UNBOUNDED, revision: 0 };
  return {
    principal: { keyId, name, role: "Administrator", scopes, ownerId: OWNER_PROFILE_ID, ...unconfined, origin },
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
): Promise<KnownSecret | (Origin & { kind: "bootstrap" }) | undefined> {
  const digest = await saltedDigest(reader.runtime, text);
  if (await isBootstrapDigest(reader.runtime, digest)) return { kind: "bootstrap", digest };
  const cached = reader.cached<KnownSecret>(digest);
  if (cached || parseKey(text)?.intact === false) return cached;
  return reader.find(lookupByText(reader.runtime, text, digest));
}

export async function identifyKey(reader: Reader, text: string): Promise<Identity> {
  const found = await findSecret(reader, text);
  if (!found) return NO_MATCH;
  return "kind" in found ? identifyRoot(reader, found) : judge(found, Date.now());
}

export async function identifyStoredSecret(reader: Reader, hash: string): Promise<Identity> {
  const found = await reader.find(lookupByHash(reader.runtime, hash));
  return found ? judge(found, Date.now()) : { refusal: refusal("revoked_key") };
}

/** The key that this text is or once was a secret of. */
export async function keyIdOf(reader: Reader, text: string): Promise<string | undefined> {
  const found = await findSecret(reader, text);
  return found && ("kind" in found ? BOOTSTRAP_KEY_ID : found.keyId);
}
