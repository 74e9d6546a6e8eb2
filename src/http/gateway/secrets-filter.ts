// Finds Keyward's credentials in a request, so that the upstream never receives one. docs/gateway.md lists where.
import { BoundedMap } from "../../base/bounded-map.ts";
import { secretFinder } from "../../base/crypto.ts";
import { RefusalError } from "../../base/errors.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { looksLikeJwt, namesIssuer } from "../../domain/identity/jwt.ts";
import { isBootstrapDigest, keyIdOf } from "../../domain/keys/authenticate.ts";
import { decodeEscapes } from "../../domain/policy/readings.ts";
import type { Credentials } from "../../guard/auth-request.ts";
import {
  basicCredentials,
  likelyKeyIn,
  OTHER_KEY_HEADERS,
  OUR_SHAPES,
  SUBPROTOCOLS,
  tokensIn,
  USUAL_KEY_PARAMETERS,
} from "../../guard/credential-places.ts";
import type { Decision } from "../../guard/decide.ts";
import { chargeGuess, isExcluded } from "../../guard/request-limits.ts";
import { saltedDigest } from "../../storage/db/setup.ts";
import type { Facts } from "../../storage/facts.ts";
import { perIsolate } from "../../storage/runtime.ts";
import type { RequestContext } from "../pipeline/request-context.ts";

export type HoldsSecret = (text: string) => boolean;

/** A shorter imported key could turn up inside an innocent value by chance. */
const SHORTEST_SEARCHED = 12;

// An imported key has no shape, so finding one takes a lookup. That is done only where clients put credentials.
const CREDENTIAL_HEADERS = ["authorization", "proxy-authorization", ...OTHER_KEY_HEADERS];
const CREDENTIAL_PARAMETERS = ["access_token", ...USUAL_KEY_PARAMETERS];
const CREDENTIAL_PARAMETER = new RegExp(`^(${CREDENTIAL_PARAMETERS.join("|")})=`);
/** How many other query values are hashed to find a bootstrap key that is known only by its digest. */
const MOST_HASHED_VALUES = 16;

/** Digests of the upstream's own tokens, with the version at which no imported key matched them. */
const foreignTokens = perIsolate(() => new BoundedMap<string>(10_000));

const masterKeyFinder = perIsolate(({ bootstrap: { key } }) => (key ? secretFinder(key) : () => false));

interface Finding {
  ours: boolean;
  /** This isolate had no earlier answer for the token. */
  isNew?: boolean;
  /** Spares the next lookup. Called only once the guess is counted, or a refused guess could be repeated for free. */
  remember?(): void;
}

async function examine(facts: Facts, token: string, lookUp: boolean): Promise<Finding> {
  const { runtime } = facts;
  const { jwt } = runtime.settings;
  if (OUR_SHAPES.test(token) || (jwt && looksLikeJwt(token) && namesIssuer(token, jwt.issuer))) return { ours: true };
  if (token.length > INPUT_LIMITS.credentialLength) return { ours: false };
  const digest = await saltedDigest(runtime, token);
  if (await isBootstrapDigest(runtime, digest)) return { ours: true, isNew: true };
  if (!lookUp) return { ours: false };
  const { hasImportedKeys, version } = await facts.snapshot();
  const checkedAt = foreignTokens(runtime).get(digest);
  if (checkedAt === version) return { ours: false };
  if (hasImportedKeys && (await keyIdOf(facts, token)) !== undefined) return { ours: true, isNew: true };
  return { ours: false, isNew: checkedAt === undefined, remember: () => foreignTokens(runtime).set(digest, version) };
}

/** A trusted backend may pass on a new token for each of its users, so only those that could be a guess are counted. */
async function couldBeWeakKey(facts: Facts, token: string): Promise<boolean> {
  const hasWeakKeys = facts.runtime.settings.bootstrap.digest !== undefined || (await facts.snapshot()).hasImportedKeys;
  return hasWeakKeys && !looksLikeJwt(token);
}

/** Each token, and whether it is worth a lookup. */
function candidatesIn(
  { runtime, queryString, decision }: RequestContext,
  headers: Record<string, string>,
): Map<string, boolean> {
  const candidates = new Map<string, boolean>();
  const query = queryString ? new URLSearchParams(queryString) : undefined;
  if (query && runtime.settings.bootstrap.digest) {
    for (const value of [...query.values()].slice(0, MOST_HASHED_VALUES)) candidates.set(value, false);
  }
  if (query) {
    const keyQuery = decision?.access?.keyQuery;
    for (const name of CREDENTIAL_PARAMETERS.concat(keyQuery ?? [])) candidates.set(query.get(name) ?? "", true);
  }
  if (headers[SUBPROTOCOLS]) candidates.set(likelyKeyIn(SUBPROTOCOLS, headers[SUBPROTOCOLS]) ?? "", true);
  for (const name of CREDENTIAL_HEADERS) {
    if (headers[name]) for (const token of tokensIn(headers[name])) candidates.set(token, true);
  }
  candidates.delete("");
  return candidates;
}

/** Gives a test for text that holds a credential of ours, whether or not it was the one that decided. */
export async function secretsFilter(
  context: RequestContext,
  { facts, principal, trusted }: Decision,
  { key }: Credentials,
  headers: Record<string, string>,
): Promise<HoldsSecret> {
  const { runtime, client, path } = context;
  const candidates = candidatesIn(context, headers);
  // Only what is really ours counts, or a client could have any header dropped by sending its value as a key.
  const keyDecided = key !== undefined && principal !== undefined && principal.credential.kind !== "jwt";
  if (key && !keyDecided) candidates.set(key, true);
  const secrets = keyDecided ? [key] : [];
  if (keyDecided) candidates.delete(key);
  const findings: (Finding & { token: string })[] = [];
  for (const [token, lookUp] of candidates) {
    const finding = await examine(facts, token, lookUp);
    if (finding.ours) secrets.push(token);
    findings.push({ ...finding, token });
  }
  // The upstream's reply can show whether a value was removed, so a new value is a guess.
  // The address's limit has counted it, unless the path is excluded or the key is trusted.
  const { settings } = runtime;
  const isUncounted = async (token: string): Promise<boolean> =>
    isExcluded(settings, path) || (trusted === true && (await couldBeWeakKey(facts, token)));
  const guesses: Finding[] = [];
  for (const finding of findings) if (finding.isNew && (await isUncounted(finding.token))) guesses.push(finding);
  if (guesses.length > 0 && client && settings.rateLimiting) {
    const refused = await chargeGuess(
      runtime,
      client,
      guesses.some(({ ours }) => !ours),
    );
    if (refused) throw new RefusalError(refused);
  }
  for (const { remember } of findings) remember?.();

  const holdsMasterKey = masterKeyFinder(runtime);
  const holds = (text: string): boolean =>
    OUR_SHAPES.test(text) ||
    holdsMasterKey(text) ||
    secrets.some((secret) =>
      secret.length >= SHORTEST_SEARCHED
        ? text.includes(secret)
        : tokensIn(text.replace(CREDENTIAL_PARAMETER, "")).includes(secret),
    );
  return (text) => {
    if (holds(text) || (text.includes("%") && holds(decodeEscapes(text)))) return true;
    const basic = basicCredentials(text);
    return basic !== undefined && holds(basic);
  };
}
