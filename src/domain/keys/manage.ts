import { and, eq, gt, isNotNull, isNull, or } from "drizzle-orm";
import { randomBytes } from "../../base/crypto.ts";
import { fail } from "../../base/errors.ts";
import { generateKey, hashKey, prefixOf } from "../../base/key-format.ts";
import type { Caller } from "../../base/principal.ts";
import { SECOND, toIso } from "../../base/time.ts";
import { anyRow, CHANGED_MEANWHILE, type Check, retryingOnChange } from "../../storage/db/checks.ts";
import type { Statement } from "../../storage/db/client.ts";
import { commit } from "../../storage/db/commit.ts";
import { apiKeys, keySecrets } from "../../storage/db/schema.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { roomForKeys } from "../billing/plans.ts";
import { requireGrantable, requireHeld } from "../identity/authority.ts";
import { catalogueChange } from "../identity/catalogue.ts";
import { assignmentFor, keyDrafter, namesOf, readReferences } from "./draft.ts";
import type { KeyPatch, NewKey } from "./input.ts";
import { requireKeyRow } from "./list.ts";
import {
  foldName,
  type IssuedKey,
  type KeyRecord,
  type KeyRow,
  type NamedKeyRow,
  permissionsOf,
  toKeyRecord,
} from "./record.ts";
import { trustChange, withWarnings } from "./trust.ts";

/** More for the transaction that issues a secret. Its checks come first. */
export interface Addition {
  checks: Check[];
  writes: Statement[];
}

/** `meta` is the operator's own data, which the audit log should not multiply. */
function auditDetails({ meta, expiresAt, ...fields }: KeyPatch): Record<string, unknown> {
  return {
    ...fields,
    ...(expiresAt !== undefined && { expiresAt: toIso(expiresAt) }),
    ...(meta !== undefined && { meta: "changed" }),
  };
}

function previousValues(before: KeyRow, { meta: _, ...patch }: KeyPatch): Record<string, unknown> {
  return auditDetails(Object.fromEntries(Object.keys(patch).map((field) => [field, Reflect.get(before, field)])));
}

/** A new secret for a key: the plaintext to show once, and the row to keep. */
async function issueSecret(
  encryptionSalt: string,
  keyId: string,
  salt: string = randomBytes(16).toHex(),
): Promise<{ key: string; row: typeof keySecrets.$inferInsert }> {
  const key = generateKey(keyId);
  return { key, row: { hash: await hashKey(encryptionSalt, salt, key), keyId, scheme: "keyward", salt } };
}

async function requireUnrevoked(runtime: Runtime, caller: Caller, id: string): Promise<NamedKeyRow> {
  const row = await requireKeyRow(runtime, caller, id);
  return row.revokedAt === null ? row : fail("conflict", "This key is revoked, which is permanent.");
}

function asRead({ id, revision }: KeyRow): Check {
  const holds = anyRow(apiKeys, eq(apiKeys.id, id), eq(apiKeys.revision, revision), isNull(apiKeys.revokedAt));
  return { holds, otherwise: CHANGED_MEANWHILE };
}

export async function createKey(
  runtime: Runtime,
  caller: Caller,
  input: NewKey,
  addition?: Addition,
): Promise<IssuedKey> {
  const { db, settings } = runtime;
  const references = await readReferences(runtime, [assignmentFor(caller.principal, input)]);
  const row = keyDrafter(caller.principal, references)(input);
  const secret = await issueSecret(settings.salt, row.id);
  const catalogue = await catalogueChange(runtime, row.scopes);
  const trust = await trustChange(runtime, [row]);
  await commit(runtime, caller, {
    checks: [...(addition?.checks ?? []), references.stillThere, ...catalogue.checks, ...roomForKeys([row])],
    writes: [
      db.insert(apiKeys).values(row),
      db.insert(keySecrets).values(secret.row),
      ...catalogue.writes,
      ...trust.writes,
      ...(addition?.writes ?? []),
    ],
    audit: {
      action: "key.create",
      target: row.id,
      details: auditDetails({ ...input, role: row.role, scopes: row.scopes }),
    },
    invalidates: catalogue.invalidates ?? trust.invalidates,
    only: [],
  });
  return {
    ...withWarnings(runtime.settings, toKeyRecord(row), references.planIds.get(row.organizationId ?? "")),
    key: secret.key,
  };
}

export function updateKey(runtime: Runtime, caller: Caller, id: string, patch: KeyPatch): Promise<KeyRecord> {
  return retryingOnChange(async () => {
    const before = await requireUnrevoked(runtime, caller, id);
    const changes = { ...patch, foldedName: foldName(patch.name ?? before.name), revision: before.revision + 1 };
    const after = { ...before, ...changes };
    // The portal only renames, which grants nothing. So it may edit any key that its minter could.
    requireHeld(caller.principal.portal?.minter ?? caller.principal, before);
    requireGrantable(caller.principal, { before: permissionsOf(before), after: permissionsOf(after) });
    const references = await readReferences(runtime, [after]);
    const names = namesOf(after, references);
    const catalogue = await catalogueChange(runtime, after.scopes);
    const trust = await trustChange(runtime, [after]);
    const room = roomForKeys(after.organizationId === before.organizationId ? [] : [after]);
    await commit(runtime, caller, {
      checks: [asRead(before), references.stillThere, ...catalogue.checks, ...room],
      writes: [runtime.db.update(apiKeys).set(changes).where(eq(apiKeys.id, id)), ...catalogue.writes, ...trust.writes],
      audit: {
        action: "key.update",
        target: id,
        details: { ...auditDetails(patch), previous: previousValues(before, patch) },
      },
      invalidates: catalogue.invalidates ?? trust.invalidates ?? "credentials",
      only: [`key:${id}`],
    });
    return withWarnings(
      runtime.settings,
      toKeyRecord({ ...after, ...names }),
      references.planIds.get(after.organizationId ?? ""),
    );
  });
}

async function saltOf(runtime: Runtime, id: string): Promise<string | undefined> {
  const salted = and(eq(keySecrets.keyId, id), isNotNull(keySecrets.salt));
  const [row] = await query(runtime, runtime.db.select().from(keySecrets).where(salted).limit(1));
  return row?.salt ?? undefined;
}

export function rotateKey(
  runtime: Runtime,
  caller: Caller,
  id: string,
  graceSeconds: number,
  addition?: Addition,
): Promise<IssuedKey> {
  const { db, settings } = runtime;
  return retryingOnChange(async () => {
    const before = await requireUnrevoked(runtime, caller, id);
    // The caller receives a secret that could do nothing until now.
    const after = { ...permissionsOf(before), usable: true };
    requireGrantable(caller.principal, { before: { ...after, usable: false }, after });
    const secret = await issueSecret(settings.salt, id, await saltOf(runtime, id));
    // With no grace the time is 0, which has passed on every clock.
    const retiresAt = graceSeconds === 0 ? 0 : Date.now() + graceSeconds * SECOND;
    // An earlier secret's grace can be cut short, never extended.
    const outlivesGrace = or(isNull(keySecrets.retiresAt), gt(keySecrets.retiresAt, retiresAt));
    const changes = { prefix: prefixOf(id), revision: before.revision + 1 };
    await commit(runtime, caller, {
      checks: [...(addition?.checks ?? []), asRead(before)],
      writes: [
        db
          .update(keySecrets)
          .set({ retiresAt })
          .where(and(eq(keySecrets.keyId, id), outlivesGrace)),
        db.insert(keySecrets).values(secret.row),
        db.update(apiKeys).set(changes).where(eq(apiKeys.id, id)),
        ...(addition?.writes ?? []),
      ],
      audit: { action: "key.rotate", target: id, details: { graceSeconds } },
      invalidates: "credentials",
      only: [`key:${id}`],
    });
    return { ...toKeyRecord({ ...before, ...changes }), key: secret.key };
  });
}
