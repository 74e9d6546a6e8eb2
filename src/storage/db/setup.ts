import { sql } from "drizzle-orm";
import { sha256Hex } from "../../base/crypto.ts";
import { fail } from "../../base/errors.ts";
import { BOOTSTRAP_KEY_ID } from "../../base/principal.ts";
import { perIsolate, query, type Runtime } from "../runtime.ts";
import { keySecrets, state } from "./schema.ts";

/** The database's clock, which every isolate shares. */
export const DATABASE_NOW = sql<number>`cast(unixepoch('subsec') * 1000 as integer)`;

const computedDigests = perIsolate<{ digests?: string[] }>(() => ({}));

export function saltedDigest(runtime: Runtime, text: string): Promise<string> {
  return sha256Hex(runtime.settings.salt + text);
}

/** The salted digests of the bootstrap keys now in force. */
export async function bootstrapDigests(runtime: Runtime): Promise<string[]> {
  const memory = computedDigests(runtime);
  if (!memory.digests) {
    const { digest, key } = runtime.settings.bootstrap;
    const digests = new Set([digest, key && (await saltedDigest(runtime, key))]);
    memory.digests = [...digests].filter((value) => value !== undefined);
  }
  return memory.digests;
}

interface StoredSetup {
  seed: string;
  saltCheck: string | null;
  leaseMs: number;
  bootstrapDigests: string[];
}

function saltCheckFor(runtime: Runtime, seed: string): Promise<string> {
  return sha256Hex(`salt check ${seed} ${runtime.settings.salt}`);
}

/** With another salt every key would look like a guess, and every client would be banned. */
export async function requireSameSalt(runtime: Runtime, { seed, saltCheck }: StoredSetup): Promise<void> {
  if (saltCheck === null || saltCheck === (await saltCheckFor(runtime, seed))) return;
  fail(
    "misconfigured",
    "ENCRYPTION_SALT is not the salt that the stored keys were hashed with. Restore the old value.",
  );
}

/** Whether this isolate's salt, lease and bootstrap keys are the ones on record. */
export async function matchesSettings(runtime: Runtime, stored: StoredSetup): Promise<boolean> {
  return (
    stored.leaseMs === runtime.settings.leaseMs &&
    (await bootstrapDigests(runtime)).every((digest) => stored.bootstrapDigests.includes(digest)) &&
    stored.saltCheck === (await saltCheckFor(runtime, stored.seed))
  );
}

/** Records what later deployments need to know of this one: its salt, its lease and its bootstrap keys. */
export async function recordSettings(runtime: Runtime, { seed }: StoredSetup): Promise<void> {
  const { db, settings } = runtime;
  // Stored as already retired. The key works only while the setting holds it, and is answered `revoked_key` afterwards.
  const bootstrapKeys = (await bootstrapDigests(runtime)).map((hash) => ({
    hash,
    keyId: BOOTSTRAP_KEY_ID,
    scheme: "salted-sha256" as const,
    retiresAt: 0,
  }));
  await query(
    runtime,
    db.batch([
      db.update(state).set({
        saltCheck: sql`coalesce(${state.saltCheck}, ${await saltCheckFor(runtime, seed)})`,
        leaseMs: settings.leaseMs,
        longLeasesEndAt: sql`max(${state.longLeasesEndAt}, ${DATABASE_NOW} + ${state.leaseMs})`,
      }),
      db.insert(keySecrets).values(bootstrapKeys).onConflictDoNothing(),
    ]),
  );
}
