import { z } from "zod";
import { sha256Hex } from "../../base/crypto.ts";
import { fail, refusal } from "../../base/errors.ts";
import type { Caller, CredentialRef, Identity } from "../../base/principal.ts";
import { MINUTE, SECOND, sleep, toIso } from "../../base/time.ts";
import { CachedFacts } from "../../storage/cache/cached-facts.ts";
import { commit } from "../../storage/db/commit.ts";
import type { Facts } from "../../storage/facts.ts";
import { newCallId } from "../../storage/objects.ts";
import { call, inBackground, type Runtime } from "../../storage/runtime.ts";
import { identifyCredentialRef } from "../keys/credential-ref.ts";
import { callLimiter } from "../limits/stub.ts";
import { hasTokenShape, signToken, verifiedExpiry } from "./token.ts";

export const ephemeralKeyRecord = z
  .object({ ephemeralMasterKey: z.string(), expiresAt: z.string(), expiresInSeconds: z.int() })
  .meta({ id: "EphemeralKey" });
export type EphemeralKeyRecord = z.output<typeof ephemeralKeyRecord>;

interface Grant {
  minter: CredentialRef;
  expiresAt: number;
}

const LIFETIME_SECONDS = 300;
/** The spend is remembered well past the token's end, so that no difference between clocks reopens it. */
const SPEND_MARGIN_MS = 10 * MINUTE;
/** KV caches a miss like a value; this is the shortest time it allows. */
const KV_CACHE_SECONDS = 30;
/** KV takes one write a second to a name, and a key is often spent sooner than that after it was minted. */
const KV_WRITE_GAP_MS = 1.1 * SECOND;

const ALREADY_USED: Identity = { refusal: refusal("revoked_key", "This ephemeral key has been used.") };

function grantName(digest: string): string {
  return `ephemeral:master:${digest}`;
}

/** Needs both D1's generated seed and the salt: an old system may share the salt, and a backup holds the seed. */
async function signingKey(facts: Facts): Promise<string> {
  return (await facts.snapshot()).seed + facts.runtime.settings.salt;
}

export async function mintEphemeralKey(runtime: Runtime, caller: Caller): Promise<EphemeralKeyRecord> {
  if (caller.principal.ephemeral) fail("forbidden", "An ephemeral key cannot mint another.");
  const grant: Grant = { minter: caller.principal.credential, expiresAt: Date.now() + LIFETIME_SECONDS * SECOND };
  const token = await signToken(await signingKey(new CachedFacts(runtime)), grant.expiresAt);
  const name = grantName(await sha256Hex(token));
  // If the commit then fails, nobody learns the token and the grant expires unused.
  await call(
    runtime,
    "KV",
    runtime.env.KEYWARD_KV.put(name, JSON.stringify(grant), { expirationTtl: LIFETIME_SECONDS }),
  );
  const expiresAt = toIso(grant.expiresAt);
  await commit(runtime, caller, {
    writes: [],
    audit: { action: "ephemeral_key.create", target: null, details: { expiresAt } },
  });
  return { ephemeralMasterKey: token, expiresAt, expiresInSeconds: LIFETIME_SECONDS };
}

async function redeem(facts: Facts, token: string, expiresAt: number): Promise<Identity> {
  if (Date.now() >= expiresAt) return { refusal: refusal("expired_key") };
  const { runtime } = facts;
  const kv = runtime.env.KEYWARD_KV;
  const digest = await sha256Hex(token);
  const grant = await call(
    runtime,
    "KV",
    kv.get<Grant>(grantName(digest), { type: "json", cacheTtl: KV_CACHE_SECONDS }),
  );
  if (!grant) {
    if (await callLimiter(runtime, `ephemeral:${digest}`, (limiter) => limiter.isSpent())) return ALREADY_USED;
    const detail = "This ephemeral key has not reached this location yet. It is unspent: try again.";
    return { refusal: refusal("unavailable", detail, KV_CACHE_SECONDS) };
  }
  const minter = await identifyCredentialRef(facts, grant.minter);
  if (minter.refusal) return minter;
  const callId = newCallId();
  // KV cannot read and delete atomically, so the Durable Object decides which racing request wins.
  if (
    !(await callLimiter(runtime, `ephemeral:${digest}`, (limiter) =>
      limiter.spend(expiresAt + SPEND_MARGIN_MS, callId),
    ))
  ) {
    return ALREADY_USED;
  }
  const deleteGrant = () => call(runtime, "KV", kv.delete(grantName(digest)));
  await deleteGrant().catch(() => inBackground(runtime, sleep(KV_WRITE_GAP_MS).then(deleteGrant)));
  return { principal: { ...minter.principal, ephemeral: true } };
}

/** For a genuine token, a function that spends it. Call that only once the request has passed the ban and the address limit. */
export async function recogniseEphemeralKey(
  facts: Facts,
  text: string,
): Promise<(() => Promise<Identity>) | undefined> {
  const expiresAt = hasTokenShape(text) ? await verifiedExpiry(await signingKey(facts), text) : undefined;
  return expiresAt === undefined ? undefined : () => redeem(facts, text, expiresAt);
}
