import { eq } from "drizzle-orm";
import { randomBase62, sha256Hex } from "../../base/crypto.ts";
import { refusal } from "../../base/errors.ts";
import type { Caller, Identity } from "../../base/principal.ts";
import { HOUR } from "../../base/time.ts";
import { commit } from "../../storage/db/commit.ts";
import { consoleSessions } from "../../storage/db/schema.ts";
import type { Facts } from "../../storage/facts.ts";
import type { Runtime } from "../../storage/runtime.ts";
import { identifyCredentialRef } from "../keys/credential-ref.ts";

export const SESSION_COOKIE = "keyward_session";
export const SESSION_LIFETIME_MS = 2 * HOUR;

/** Gives the id for the cookie. Only its hash is stored. */
export async function openSession(runtime: Runtime, caller: Caller): Promise<string> {
  const id = randomBase62(32, 43);
  const origin = JSON.stringify(caller.principal.credential);
  const row = { hash: await sha256Hex(id), origin, expiresAt: Date.now() + SESSION_LIFETIME_MS };
  await commit(runtime, caller, {
    writes: [runtime.db.insert(consoleSessions).values(row)],
    audit: { action: "console.sign_in", target: null },
  });
  return id;
}

export async function closeSession(runtime: Runtime, caller: Caller): Promise<void> {
  await commit(runtime, caller, {
    writes: [runtime.db.delete(consoleSessions).where(eq(consoleSessions.hash, caller.principal.sessionHash ?? ""))],
    audit: { action: "console.sign_out", target: null },
    invalidates: "credentials",
    only: [`session:${caller.principal.sessionHash}`],
  });
}

/** A lapsed or unknown session is never a strike: an idle tab sends one by itself. */
export async function identifySession(facts: Facts, hash: string): Promise<Identity> {
  const session = await facts.find({ kind: "session", id: hash });
  if (!session || session.expiresAt <= Date.now()) {
    return { refusal: refusal("expired_key", "The session has ended."), miss: !session };
  }
  const identity = await identifyCredentialRef(facts, JSON.parse(session.origin));
  return identity.refusal ? identity : { principal: { ...identity.principal, sessionHash: hash } };
}
