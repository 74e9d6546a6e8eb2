import { refusal } from "../../base/errors.ts";
import type { CredentialRef, Identity } from "../../base/principal.ts";
import type { Reader } from "../../storage/cache/reader.ts";
import { identifySubject } from "../identity/jwt.ts";
import { identifyRoot, identifyStoredSecret, isBootstrapDigest } from "./authenticate.ts";

/** Judges, as of now, the credential that once minted an ephemeral key, opened a session or joined the feed. */
export async function identifyCredentialRef(reader: Reader, credential: CredentialRef): Promise<Identity> {
  const { settings } = reader.runtime;
  if (credential.kind === "key") return identifyStoredSecret(reader, credential.hash);
  if (credential.kind === "jwt" && settings.jwt)
    return identifySubject(reader, credential.subject, credential.expiresAt);
  if (credential.kind === "localhost" && settings.localhostBypass) return identifyRoot(reader, credential);
  if (credential.kind === "bootstrap" && (await isBootstrapDigest(reader.runtime, credential.digest)))
    return identifyRoot(reader, credential);
  return { refusal: refusal("revoked_key") };
}
