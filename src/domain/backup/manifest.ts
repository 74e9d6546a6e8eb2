// The head of a backup: what it holds, and what a deployment needs in order to use it.
import { z } from "zod";
import { randomId, sameDigest, sha256Hex } from "../../base/crypto.ts";
import { fail } from "../../base/errors.ts";
import type { Caller } from "../../base/principal.ts";
import type { Runtime } from "../../storage/runtime.ts";

export const columnNames = z.array(z.string().max(64)).max(100);
export const saltProof = z.object({ nonce: z.string().max(64), digest: z.string().max(64) });
export type SaltProof = z.output<typeof saltProof>;

export const backupManifest = z
  .object({
    createdAt: z.string().max(64),
    saltProof,
    /** The oldest and the newest provider secret, encrypted, to try a target's SECRETS_KEY on. */
    secretSamples: z.array(z.object({ reference: z.string(), sealed: z.string() })).max(2),
    tables: z.array(z.object({ name: z.string().max(64), columns: columnNames, rows: z.int().min(0) })).max(100),
  })
  .meta({ id: "BackupManifest" });
export type BackupManifest = z.output<typeof backupManifest>;

export async function proveSalt({ settings }: Runtime, nonce: string = randomId()): Promise<SaltProof> {
  return { nonce, digest: await sha256Hex(`backup ${nonce} ${settings.salt}`) };
}

export async function requireBackupSalt(runtime: Runtime, { nonce, digest }: SaltProof): Promise<void> {
  if (sameDigest((await proveSalt(runtime, nonce)).digest, digest)) return;
  fail("conflict", "The backup was made under another ENCRYPTION_SALT, so none of its keys would work here.");
}

/** A backup holds every hash, and a restore can write any key, so no scope is enough for either. */
export function requireBootstrapKey({ principal: { credential, ephemeral, sessionHash } }: Caller): void {
  if (credential.kind !== "bootstrap" || ephemeral || sessionHash) fail("forbidden", "This needs the bootstrap key.");
}
