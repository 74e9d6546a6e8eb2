import { sha256Hex } from "../base/crypto.ts";
import { invalidField, PROBLEMS, refusal } from "../base/errors.ts";
import { INPUT_LIMITS } from "../base/input-limits.ts";
import { parseKey } from "../base/key-format.ts";
import type { Identity, Principal } from "../base/principal.ts";
import { recogniseEphemeralKey } from "../domain/ephemeral/grants.ts";
import { hasTokenShape } from "../domain/ephemeral/token.ts";
import { identifyJwt, looksLikeJwt, namesIssuer } from "../domain/identity/jwt.ts";
import { expectedKeyQuery, identifyKey, identifyRoot, NO_MATCH } from "../domain/keys/authenticate.ts";
import { identifyPortal } from "../domain/portal/identify.ts";
import { identifySession } from "../domain/sessions/console-sessions.ts";
import type { Facts, KeyQuery } from "../storage/facts.ts";
import type { Runtime } from "../storage/runtime.ts";
import type { Access } from "./access.ts";
import type { Credentials } from "./auth-request.ts";
import { findOurKey, SUBPROTOCOLS, USUAL_KEY_PARAMETERS } from "./credential-places.ts";

/** An identity, or for an ephemeral key the step that spends it and so finds the identity. */
export type CredentialResult =
  Identity | { redeem(): Promise<Identity>; principal?: undefined; refusal?: undefined; miss?: boolean };

export const NO_CREDENTIAL: Identity = { refusal: refusal("missing_key") };
const OTHER_ISSUER: Identity = { refusal: refusal("invalid_key", "The token is from another issuer.") };
const TOO_LONG: Identity = {
  refusal: invalidField("credential", `is longer than the limit of 4 KB (${INPUT_LIMITS.credentialLength} characters)`),
};

export type Holder = Pick<Principal, "keyId" | "organizationId">;

/** Whose credential it is, whether or not it still works. */
export function holderOf(credential: CredentialResult): Holder | undefined {
  // A refused portal page is no failure of the customer's API calls.
  if (!credential.refusal) return credential.principal?.portal ? undefined : credential.principal;
  const { keyId, organizationId = null } = credential;
  return keyId ? { keyId, organizationId } : undefined;
}

function isTooLong(text: string): boolean {
  return text.length > INPUT_LIMITS.credentialLength;
}

/** The rules are not read yet, so this can only guess at what a `keyQuery` names. */
function likelyQueryKey(query: URLSearchParams): string | undefined {
  const usual = [...USUAL_KEY_PARAMETERS, "key", "token"].map((name) => query.get(name));
  return [...query.values()].find(findOurKey) ?? usual.find(Boolean) ?? undefined;
}

/** The facts that will most likely be needed, for a cold isolate to fetch in its one round trip. */
export async function expectedFacts(runtime: Runtime, given: Credentials): Promise<KeyQuery[]> {
  const { key, typed, bearer, queryToken, query, elsewhere } = given;
  const named = key || typed;
  const queries: KeyQuery[] = [];
  for (const text of new Set(named ? [named] : [bearer, queryToken, query && likelyQueryKey(query), elsewhere?.text])) {
    const expected = text && !isTooLong(text) ? await expectedKeyQuery(runtime, text) : undefined;
    if (expected) queries.push(expected);
  }
  return queries;
}

/** For a request that is refused before its key is looked up: whose key it is, if that is cached. Storage is not asked. */
export async function cachedHolder(facts: Facts, given: Credentials): Promise<Holder | undefined> {
  for (const query of await expectedFacts(facts.runtime, given)) {
    const { keyId, key } = facts.cached(query) ?? {};
    if (keyId && key) return { keyId, organizationId: key.principal.organizationId };
  }
  return undefined;
}

async function checkKey(facts: Facts, text: string): Promise<CredentialResult> {
  if (isTooLong(text)) return TOO_LONG;
  const redeem = hasTokenShape(text) ? await recogniseEphemeralKey(facts, text) : undefined;
  return redeem ? { redeem } : identifyKey(facts, text);
}

/** Undefined unless the text is a JWT that names our issuer. */
function checkJwt(facts: Facts, text: string | undefined): Promise<CredentialResult> | CredentialResult | undefined {
  const { jwt } = facts.runtime.settings;
  if (!jwt || !text || !looksLikeJwt(text) || !namesIssuer(text, jwt.issuer)) return undefined;
  return isTooLong(text) ? TOO_LONG : identifyJwt(facts, jwt, text);
}

/** Another issuer's JWT is no strike. Its signature is never tried, so it reveals nothing. */
function checkToken(facts: Facts, text: string): Promise<CredentialResult> | CredentialResult {
  if (!facts.runtime.settings.jwt || !looksLikeJwt(text)) return checkKey(facts, text);
  return isTooLong(text) ? TOO_LONG : (checkJwt(facts, text) ?? OTHER_ISSUER);
}

/** An imported key can have any shape, so only a miss shows that a value is the upstream's. */
function isUpstreams(credential: CredentialResult, text: string): boolean {
  return credential === OTHER_ISSUER || (credential === NO_MATCH && !parseKey(text) && !hasTokenShape(text));
}

/**
 * A refusal says which credential decided, since a client may have sent several. It is no strike if any
 * web page could have made its visitor send it, or an <img> tag would get visitors banned.
 */
function readFrom(place: string, credential: CredentialResult, fromAnyPage: boolean | undefined): CredentialResult {
  const refused = credential.refusal;
  if (!refused || PROBLEMS[refused.code][0] !== 401) return credential;
  const named = { ...credential, refusal: { ...refused, detail: `${refused.detail} It was read from ${place}.` } };
  return fromAnyPage ? { ...named, strike: false } : named;
}

function missingKey({ settings }: Runtime, { query }: Credentials, { keyQuery }: Access, missedIn?: string): Identity {
  const problem = missedIn ? `The ${missedIn} header holds no key that Keyward knows.` : "A key is required.";
  const inQuery = keyQuery
    ? ` This path also takes it in the query value ${keyQuery}.`
    : query && likelyQueryKey(query)
      ? " A key in the query is read only where the rule has keyQuery."
      : "";
  const advice = `Send it in the ${settings.keyHeaders[0]} header, or as Authorization: Bearer.${inQuery}`;
  return { refusal: refusal("missing_key", `${problem} ${advice}`), miss: missedIn !== undefined };
}

/** The credentials that count only when neither a key header nor a Bearer token holds one of ours. */
async function identifyFallback(
  facts: Facts,
  given: Credentials,
  access: Access,
): Promise<CredentialResult | undefined> {
  const { session, elsewhere, fromOtherSite } = given;
  for (const name of [access.stream && "access_token", access.keyQuery]) {
    const text = name && given.query?.get(name);
    if (text) return readFrom(`the query value ${name}`, await checkToken(facts, text), fromOtherSite);
  }
  if (session) return identifySession(facts, await sha256Hex(session));
  if (given.portal) return identifyPortal(facts, given.portal);
  if (given.localhost) return identifyRoot(facts, { kind: "localhost" });

  if (!elsewhere || isTooLong(elsewhere.text)) return undefined;
  const { text, header } = elsewhere;
  if (header === SUBPROTOCOLS && !access.stream) return undefined;
  const credential = await checkToken(facts, text);
  if (isUpstreams(credential, text)) return missingKey(facts.runtime, given, access, header);
  return readFrom(
    `the ${header} header`,
    credential,
    header === SUBPROTOCOLS ? fromOtherSite : given.fromUnlistedOrigin,
  );
}

/** The first credential found decides, with no fall-back. Changes nothing, so it may run before the request is admitted. */
export async function identify(facts: Facts, given: Credentials, access: Access): Promise<CredentialResult> {
  const { key, keyHeader, typed, bearer, fromUnlistedOrigin } = given;
  if (typed) return checkToken(facts, typed);
  const fromBearer = (found: CredentialResult) => readFrom("the Authorization header", found, fromUnlistedOrigin);
  if (key) {
    const asJwt = checkJwt(facts, bearer);
    if (asJwt) return fromBearer(await asJwt);
    const credential = await checkKey(facts, key);
    return credential.refusal && keyHeader
      ? readFrom(`the ${keyHeader} header`, credential, fromUnlistedOrigin)
      : credential;
  }
  if (!bearer) return (await identifyFallback(facts, given, access)) ?? missingKey(facts.runtime, given, access);

  const credential = await checkToken(facts, bearer);
  if (!isUpstreams(credential, bearer)) return fromBearer(credential);
  const fallback = await identifyFallback(facts, given, access);
  if (credential === OTHER_ISSUER) return fallback ?? fromBearer(credential);
  return fallback ? { ...fallback, miss: true } : missingKey(facts.runtime, given, access, "Authorization");
}
