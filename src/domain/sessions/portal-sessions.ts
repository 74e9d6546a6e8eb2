import { eq } from "drizzle-orm";
import { sha256Hex } from "../../base/crypto.ts";
import type { Caller } from "../../base/principal.ts";
import { HOUR } from "../../base/time.ts";
import type { Statement } from "../../storage/db/client.ts";
import { commit } from "../../storage/db/commit.ts";
import { portalSessions } from "../../storage/db/schema.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { portalOf } from "../portal/identify.ts";
import { newPortalToken } from "../portal/tokens.ts";

export const PORTAL_COOKIE = "keyward_portal";
export const PORTAL_SESSION_LIFETIME_MS = HOUR;

function end({ db }: Runtime, hash: string): Statement {
  return db.update(portalSessions).set({ ended: true }).where(eq(portalSessions.hash, hash));
}

/**
 * Spends the caller's link, and gives the token for the cookie. Every commit confirms that its caller has not
 * ended, so one of any number of racing calls wins. A cached link can do nothing else, and so needs no invalidating.
 */
export async function openPortalSession(runtime: Runtime, caller: Caller): Promise<string> {
  const { hash: linkHash, minter, ...terms } = portalOf(caller.principal);
  const expiresAt = Date.now() + PORTAL_SESSION_LIFETIME_MS;
  const token = newPortalToken(expiresAt);
  const row = { ...terms, hash: await sha256Hex(token), minter: minter.credential, expiresAt };
  await commit(runtime, caller, {
    writes: [end(runtime, linkHash), runtime.db.insert(portalSessions).values({ ...row, kind: "session" })],
    audit: { action: "organization.portal_sign_in", target: terms.organizationId },
  });
  return token;
}

export async function closePortalSession(runtime: Runtime, caller: Caller): Promise<void> {
  const { hash, organizationId } = portalOf(caller.principal);
  await commit(runtime, caller, {
    writes: [end(runtime, hash)],
    audit: { action: "organization.portal_sign_out", target: organizationId },
    invalidates: "credentials",
    only: [`portal:${hash}`],
  });
}
