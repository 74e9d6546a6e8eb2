import { randomBytes, utf8 } from "../../base/crypto.ts";
import { fail } from "../../base/errors.ts";
import type { Settings } from "../../base/settings.ts";

const FORMAT = "v1";

async function deriveKey(secretsKey: string): Promise<CryptoKey> {
  const material = await crypto.subtle.importKey("raw", utf8(secretsKey), "HKDF", false, ["deriveKey"]);
  const derivation = { name: "HKDF", hash: "SHA-256", salt: new Uint8Array(), info: utf8("keyward provider secrets") };
  return crypto.subtle.deriveKey(derivation, material, { name: "AES-GCM", length: 256 }, false, ["encrypt", "decrypt"]);
}

/** `reference` is authenticated with the value, so ciphertext copied to another row does not open. */
export async function seal(secretsKey: string, reference: string, value: string): Promise<string> {
  const iv = randomBytes(12);
  const algorithm = { name: "AES-GCM", iv, additionalData: utf8(reference) };
  const sealed = await crypto.subtle.encrypt(algorithm, await deriveKey(secretsKey), utf8(value));
  return [FORMAT, iv.toBase64(), new Uint8Array(sealed).toBase64()].join(".");
}

/** Undefined when this key did not seal it for this reference. */
export async function unseal(
  secretsKey: string | undefined,
  reference: string,
  stored: string,
): Promise<string | undefined> {
  const [format, iv = "", sealed = ""] = stored.split(".");
  if (secretsKey === undefined || format !== FORMAT) return undefined;
  try {
    const algorithm = { name: "AES-GCM", iv: Uint8Array.fromBase64(iv), additionalData: utf8(reference) };
    const opened = await crypto.subtle.decrypt(algorithm, await deriveKey(secretsKey), Uint8Array.fromBase64(sealed));
    return new TextDecoder().decode(opened);
  } catch {
    return undefined;
  }
}

export function requireSecretsKey({ secretsKey }: Settings): string {
  return secretsKey ?? fail("invalid_request", "A secret cannot be stored until the SECRETS_KEY setting is set.");
}

/** Opens a value that SECRETS_KEY or SECRETS_KEY_PREVIOUS sealed. */
export async function unsealWithEither(
  { secretsKey, previousSecretsKey }: Settings,
  reference: string,
  stored: string,
): Promise<string | undefined> {
  return (await unseal(secretsKey, reference, stored)) ?? unseal(previousSecretsKey, reference, stored);
}
