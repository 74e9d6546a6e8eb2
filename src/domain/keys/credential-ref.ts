import { refusal } from "../../base/errors.ts";
import type { CredentialRef, Identity } from "../../base/principal.ts";
import type { Facts } from "../../storage/facts.ts";
import { identifySubject } from "../identity/jwt.ts";
import { identifyRoot, identifyStoredSecret, isBootstrapDigest } from "./authenticate.ts";

/** Judges, as of now, the credential that once minted an ephemeral key, opened a session or joined the feed. */
export async function identifyCredentialRef(facts: Facts, credential: CredentialRef): Promise<Identity> {
  const { settings } = facts.runtime;
  if (credential.kind === "key") return identifyStoredSecret(facts, credential.hash);
  if (credential.kind === "jwt" && settings.jwt)
    return identifySubject(facts, credential.subject, credential.expiresAt);
  if (credential.kind === "localhost" && settings.localhostBypass) return identifyRoot(facts, credential);
  if (credential.kind === "bootstrap" && (await isBootstrapDigest(facts.runtime, credential.digest)))
    return identifyRoot(facts, credential);
  return { refusal: refusal("revoked_key") };
}
