import { refusal } from "../../base/errors.ts";
import type { Identity, Origin } from "../../base/principal.ts";
import type { Reader } from "../../storage/cache/reader.ts";
import { identifySubject } from "../identity/jwt.ts";
import { identifyRoot, identifyStoredSecret, isBootstrapDigest } from "./authenticate.ts";

/** Judges, as of now, the credential that once minted an ephemeral key, opened a session or joined the feed. */
export async function identifyOrigin(reader: Reader, origin: Origin): Promise<Identity> {
  const { settings } = reader.runtime;
  if (origin.kind === "key") return identifyStoredSecret(reader, origin.hash);
  if (origin.kind === "jwt" && settings.jwt) return identifySubject(reader, origin.subject, origin.expiresAt);
  if (origin.kind === "localhost" && settings.localhostBypass) return identifyRoot(reader, origin);
  if (origin.kind === "bootstrap" && (await isBootstrapDigest(reader.runtime, origin.digest)))
    return identifyRoot(reader, origin);
  return { refusal: refusal("revoked_key") };
}
