import { createRemoteJWKSet, decodeJwt, decodeProtectedHeader, errors, type JWTVerifyGetKey, jwtVerify } from "jose";
import { utf8 } from "../../base/crypto.ts";
import { refusal } from "../../base/errors.ts";
import { memoize } from "../../base/memoize.ts";
import { type Identity, UNRESTRICTED } from "../../base/principal.ts";
import type { JwtSettings } from "../../base/settings.ts";
import { SECOND } from "../../base/time.ts";
import type { Facts, KnownProfile, Rules } from "../../storage/facts.ts";
import { call, DependencyError, type Runtime } from "../../storage/runtime.ts";
import { effectiveScopes } from "./scopes.ts";

const CLOCK_SKEW_SECONDS = 60;
const PUBLIC_KEY_ALGORITHMS = [
  "RS256",
  "RS384",
  "RS512",
  "PS256",
  "PS384",
  "PS512",
  "ES256",
  "ES384",
  "ES512",
  "EdDSA",
  "Ed25519",
];

const remoteKeys = memoize((url: URL) => createRemoteJWKSet(url));

export function looksLikeJwt(token: string): boolean {
  if (!/^[\w-]+\.[\w-]+\.[\w-]*$/.test(token)) return false;
  try {
    return typeof decodeProtectedHeader(token).alg === "string";
  } catch {
    return false;
  }
}

/** Unverified: it only tells our tokens from another system's. */
export function namesIssuer(token: string, issuer: string): boolean {
  try {
    return decodeJwt(token).iss === issuer;
  } catch {
    return false;
  }
}

/** Tells "the JWKS has no such key", which is the token's fault, from "the JWKS cannot be read", which is not. */
function keyFrom(runtime: Runtime, url: URL): JWTVerifyGetKey {
  return async (header, token) => {
    try {
      return await call(runtime, "JWKS", remoteKeys(url)(header, token));
    } catch (error) {
      const { cause } = error as DependencyError;
      throw cause instanceof errors.JWKSNoMatchingKey || cause instanceof errors.JWKSMultipleMatchingKeys
        ? cause
        : error;
    }
  };
}

function refuseToken(error: unknown): Identity {
  if (error instanceof DependencyError) throw error;
  if (error instanceof errors.JWTExpired) return { refusal: refusal("expired_key", "The token has expired.") };
  // Claims are checked after the signature, and a key that the JWKS lacks may be newer than our copy: neither is a guess.
  if (error instanceof errors.JWTClaimValidationFailed) {
    return { refusal: refusal("invalid_key", `The token's "${error.claim}" claim is missing or not accepted.`) };
  }
  return {
    refusal: refusal("invalid_key", "The token is not valid."),
    miss: true,
    strike: !(error instanceof errors.JWKSNoMatchingKey),
  };
}

/** Sorting an Administrator's catalogue for each request would be slow. */
const scopesOf = memoize((rules: Rules) =>
  memoize((profile: KnownProfile) => {
    const { roleScopes } = profile;
    return effectiveScopes(profile, { Consumer: roleScopes, Curator: roleScopes, Administrator: rules.catalogue });
  }),
);

/** The profile that a verified token names, as it is now. */
export async function identifySubject(facts: Facts, subject: string, expiresAt: number): Promise<Identity> {
  if (Date.now() >= expiresAt) return { refusal: refusal("expired_key", "The token has expired.") };
  const profile = await facts.find({ kind: "profile", id: subject });
  if (!profile) return { refusal: refusal("invalid_key", "No profile has the token's subject as its externalId.") };
  const { id: ownerId, name, role, status, revision } = profile;
  if (status !== "active") return { refusal: refusal("inactive_owner", "The token's profile is inactive.") };
  const scopes = scopesOf((await facts.snapshot()).rules)(profile);
  const unconfined = { keyId: null, organizationId: null, meta: null, restrictions: UNRESTRICTED };
  const credential = { kind: "jwt" as const, subject, expiresAt };
  return { principal: { ...unconfined, name, role, scopes, ownerId, revision, credential } };
}

export async function identifyJwt(
  facts: Facts,
  { keySource, issuer, audience }: JwtSettings,
  token: string,
): Promise<Identity> {
  let claims: { sub?: unknown; exp?: number };
  try {
    const options = { issuer, audience, requiredClaims: ["exp", "sub"], clockTolerance: CLOCK_SKEW_SECONDS };
    const verified =
      typeof keySource === "string"
        ? await jwtVerify(token, utf8(keySource), { ...options, algorithms: ["HS256"] })
        : await jwtVerify(token, keyFrom(facts.runtime, keySource), { ...options, algorithms: PUBLIC_KEY_ALGORITHMS });
    claims = verified.payload;
  } catch (error) {
    return refuseToken(error);
  }
  if (typeof claims.sub !== "string")
    return { refusal: refusal("invalid_key", `The token's "sub" claim is not text.`) };
  return identifySubject(facts, claims.sub, ((claims.exp ?? 0) + CLOCK_SKEW_SECONDS) * SECOND);
}
