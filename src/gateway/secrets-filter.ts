import { BoundedMap } from "../base/bounded-map.ts";
import { INPUT_LIMITS } from "../base/input-limits.ts";
import { TOKEN_PATTERN } from "../ephemeral/token.ts";
import type { Credentials } from "../guard/attempt.ts";
import type { Decision } from "../guard/decide.ts";
import { namesIssuer } from "../identity/jwt.ts";
import { isBootstrapDigest, keyIdOf } from "../keys/authenticate.ts";
import { KEY_PATTERN } from "../keys/format.ts";
import type { Reader } from "../state/reader.ts";
import { perIsolate } from "../state/runtime.ts";
import { saltedDigest } from "../state/setup.ts";

const OUR_SHAPES = new RegExp(`${KEY_PATTERN.source}|${TOKEN_PATTERN.source}`);
/** A shorter imported key could turn up inside an innocent value by chance. */
const SHORTEST_SEARCHED = 12;

/** Digests of the upstream's own tokens, with the version at which no imported key matched them. */
const foreignTokens = perIsolate(() => new BoundedMap<string>(10_000));

async function isOurs(reader: Reader, token: string): Promise<boolean> {
  const { runtime } = reader;
  if (OUR_SHAPES.test(token) || (runtime.settings.jwt && namesIssuer(token, runtime.settings.jwt.issuer))) return true;
  if (token.length > INPUT_LIMITS.credentialLength) return false;
  const digest = await saltedDigest(runtime, token);
  if (await isBootstrapDigest(runtime, digest)) return true;
  const { hasImportedKeys, version } = await reader.snapshot();
  if (!hasImportedKeys || foreignTokens(runtime).get(digest) === version) return false;
  if ((await keyIdOf(reader, token)) !== undefined) return true;
  foreignTokens(runtime).set(digest, version);
  return false;
}

/** Gives a test for text that holds a credential of ours, whether or not it was the one that decided. */
export async function secretsFilter(
  { reader, principal }: Decision,
  { key, bearer, queryToken }: Credentials,
): Promise<(text: string) => boolean> {
  // Only what is really ours counts, or a client could have any header dropped by sending its value as a key.
  const keyDecided = principal !== undefined && principal.origin.kind !== "jwt";
  const presented: string[] = [];
  if (key && (keyDecided || (await isOurs(reader, key)))) presented.push(key);
  for (const token of [bearer, queryToken]) if (token && (await isOurs(reader, token))) presented.push(token);
  const holds = (text: string, secret: string): boolean =>
    secret.length >= SHORTEST_SEARCHED
      ? text.includes(secret)
      : text.replace(/^(bearer\s+|access_token=)/i, "") === secret;
  return (text) => OUR_SHAPES.test(text) || presented.some((secret) => holds(text, secret));
}
