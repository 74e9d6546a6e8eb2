import { sha256Hex } from "../base/crypto.ts";
import { invalidField, refusal } from "../base/errors.ts";
import { INPUT_LIMITS } from "../base/input-limits.ts";
import { parseKey } from "../base/key-format.ts";
import type { Identity } from "../base/principal.ts";
import { recogniseEphemeralKey } from "../domain/ephemeral/grants.ts";
import { hasTokenShape } from "../domain/ephemeral/token.ts";
import { identifyJwt, looksLikeJwt } from "../domain/identity/jwt.ts";
import { expectedKeyQuery, identifyKey, identifyRoot, NO_MATCH } from "../domain/keys/authenticate.ts";
import { identifySession } from "../domain/sessions/console-sessions.ts";
import type { FactQuery, Facts } from "../storage/facts.ts";
import type { Runtime } from "../storage/runtime.ts";
import type { Credentials } from "./auth-request.ts";

/** An identity, or for an ephemeral key the step that spends it and so finds the identity. */
export type CredentialResult =
  Identity | { redeem(): Promise<Identity>; principal?: undefined; refusal?: undefined; miss?: boolean };

export const NO_CREDENTIAL: Identity = { refusal: refusal("missing_key") };
const NOT_OUR_BEARER: Identity = {
  refusal: refusal("missing_key", "The Authorization header holds no key that Keyward knows."),
  miss: true,
};
const TOO_LONG: Identity = {
  refusal: invalidField("credential", `is longer than the limit of 4 KB (${INPUT_LIMITS.credentialLength} characters)`),
};

function isTooLong(text: string): boolean {
  return text.length > INPUT_LIMITS.credentialLength;
}

/** The facts that will most likely be needed, for a cold isolate to fetch in its one round trip. */
export async function expectedFacts(runtime: Runtime, given: Credentials): Promise<FactQuery[]> {
  const text = given.key || given.typed || given.bearer || given.queryToken;
  const query = text && !isTooLong(text) ? await expectedKeyQuery(runtime, text) : undefined;
  return query ? [query] : [];
}

async function checkKey(facts: Facts, text: string): Promise<CredentialResult> {
  if (isTooLong(text)) return TOO_LONG;
  const redeem = hasTokenShape(text) ? await recogniseEphemeralKey(facts, text) : undefined;
  return redeem ? { redeem } : identifyKey(facts, text);
}

function checkJwt(facts: Facts, text: string | undefined): Promise<CredentialResult> | CredentialResult | undefined {
  const { jwt } = facts.runtime.settings;
  if (!jwt || !text || !looksLikeJwt(text)) return undefined;
  return isTooLong(text) ? TOO_LONG : identifyJwt(facts, jwt, text);
}

/** The credentials that count only when no header holds one of ours. */
async function identifyFallback(
  facts: Facts,
  given: Credentials,
  stream: boolean | undefined,
): Promise<CredentialResult | undefined> {
  const { queryToken, session } = given;
  if (queryToken && stream) {
    const credential = await (checkJwt(facts, queryToken) ?? checkKey(facts, queryToken));
    // Otherwise any web page could get its visitors banned with an <img> tag.
    return credential.refusal && given.fromOtherSite ? { ...credential, strike: false } : credential;
  }
  if (session) return identifySession(facts, await sha256Hex(session));
  return given.localhost ? identifyRoot(facts, { kind: "localhost" }) : undefined;
}

/** The first credential found decides, with no fall-back. Changes nothing, so it may run before the request is admitted. */
export async function identify(
  facts: Facts,
  given: Credentials,
  stream: boolean | undefined,
): Promise<CredentialResult> {
  const { key, typed, bearer } = given;
  const asJwt = checkJwt(facts, typed ?? bearer);
  if (asJwt) return asJwt;
  const named = key || typed;
  if (named) return checkKey(facts, named);
  if (bearer) {
    const credential = await checkKey(facts, bearer);
    // An imported key can have any shape, so only a miss shows that the value is the upstream's.
    if (credential !== NO_MATCH || parseKey(bearer) || hasTokenShape(bearer)) return credential;
  }
  const fallback = await identifyFallback(facts, given, stream);
  if (!bearer) return fallback ?? NO_CREDENTIAL;
  return fallback ? { ...fallback, miss: true } : NOT_OUR_BEARER;
}
