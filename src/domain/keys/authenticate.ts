import { sameDigest } from "../../base/crypto.ts";
import { ORGANIZATION_DISABLED, refusal } from "../../base/errors.ts";
import { parseKey } from "../../base/key-format.ts";
import {
  BOOTSTRAP_KEY_ID,
  type CredentialRef,
  type Identity,
  OWNER_PROFILE_ID,
  UNRESTRICTED,
} from "../../base/principal.ts";
import { bootstrapDigests, saltedDigest } from "../../storage/db/setup.ts";
import { copiesQuery } from "../../storage/db/stored-secrets.ts";
import type { Facts, KeyQuery, KnownSecret } from "../../storage/facts.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { statusOf } from "./record.ts";

function identityOf({ keyId, retiresAt, guessable, key }: KnownSecret, now: number): Identity {
  if (!key) return { refusal: refusal("revoked_key"), guessable };
  const status = retiresAt !== null && retiresAt <= now ? "revoked" : statusOf(key, now);
  if (status === "active" && !key.organizationDisabled && key.ownerActive) return { principal: key.principal };
  const known = { keyId, organizationId: key.principal.organizationId, guessable };
  if (status !== "active") return { refusal: refusal(`${status}_key`), ...known };
  return { refusal: key.organizationDisabled ? ORGANIZATION_DISABLED : refusal("inactive_owner"), ...known };
}

export const NO_MATCH: Identity = { refusal: refusal("invalid_key"), miss: true, strike: true };

/** The bootstrap key and the localhost bypass: an Administrator with every scope. */
export async function identifyRoot(
  facts: Facts,
  credential: CredentialRef & { kind: "bootstrap" | "localhost" },
): Promise<Identity> {
  const [keyId, name] =
    credential.kind === "bootstrap" ? [BOOTSTRAP_KEY_ID, "Bootstrap key"] : ["localhost", "Localhost bypass"];
  const { catalogue: scopes } = (await facts.snapshot()).rules;
  const unconfined = { organizationId: null, meta: null, restrictions: UNRESTRICTED, revision: 0, guessable: true };
  return {
    principal: { keyId, name, role: "Administrator", scopes, ownerId: OWNER_PROFILE_ID, ...unconfined, credential },
  };
}

export async function isBootstrapDigest(runtime: Runtime, digest: string): Promise<boolean> {
  return (await bootstrapDigests(runtime)).some((known) => sameDigest(known, digest));
}

async function keyQuery(runtime: Runtime, text: string): Promise<KeyQuery> {
  return { kind: "key", id: await saltedDigest(runtime, text), text, salt: runtime.settings.salt };
}

/** What `identifyKey` would ask of storage for this text. */
export async function expectedKeyQuery(runtime: Runtime, text: string): Promise<KeyQuery | undefined> {
  if (parseKey(text)?.intact === false) return undefined;
  const query = await keyQuery(runtime, text);
  return (await isBootstrapDigest(runtime, query.id)) ? undefined : query;
}

async function findSecret(
  facts: Facts,
  text: string,
): Promise<KnownSecret | (CredentialRef & { kind: "bootstrap" }) | undefined> {
  const query = await keyQuery(facts.runtime, text);
  if (await isBootstrapDigest(facts.runtime, query.id)) return { kind: "bootstrap", digest: query.id };
  const cached = facts.cached(query);
  return cached || parseKey(text)?.intact === false ? cached : facts.find(query);
}

export async function identifyKey(facts: Facts, text: string): Promise<Identity> {
  const found = await findSecret(facts, text);
  if (!found) return NO_MATCH;
  return "kind" in found ? identifyRoot(facts, found) : identityOf(found, Date.now());
}

export async function identifyStoredSecret(facts: Facts, hash: string): Promise<Identity> {
  const found = await facts.find({ kind: "secret", id: hash });
  return found ? identityOf(found, Date.now()) : { refusal: refusal("revoked_key") };
}

/** The key that this text is or once was a secret of. */
export async function keyIdOf(facts: Facts, text: string): Promise<string | undefined> {
  const found = await findSecret(facts, text);
  return found && ("kind" in found ? BOOTSTRAP_KEY_ID : found.keyId);
}

/** The same among one organization's keys, whatever other keys have or had that text. */
export async function keyIdWithin(runtime: Runtime, organizationId: string, text: string): Promise<string | undefined> {
  const { statement, copiesIn } = await copiesQuery(runtime, [await keyQuery(runtime, text)], organizationId);
  const [copies = []] = await copiesIn(await query(runtime, statement));
  return copies.find(({ key }) => key?.organizationId === organizationId)?.secret.keyId;
}
