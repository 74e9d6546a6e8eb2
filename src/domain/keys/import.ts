import { eq, inArray } from "drizzle-orm";
import { z } from "zod";
import { DIGEST_FORMS, digestAsHex } from "../../base/digest.ts";
import { invalidFields, RefusalError } from "../../base/errors.ts";
import { roleField, startTimeField, textField, timeField } from "../../base/fields.ts";
import { importRowCount } from "../../base/import-cost.ts";
import { INPUT_LIMITS } from "../../base/input-limits.ts";
import { inertHash } from "../../base/key-format.ts";
import type { Caller, Principal } from "../../base/principal.ts";
import { asRows, listed } from "../../storage/db/bulk.ts";
import { CHANGED_MEANWHILE, noRow, retryingOnChange } from "../../storage/db/checks.ts";
import { commit } from "../../storage/db/commit.ts";
import { apiKeys, keySecrets, state } from "../../storage/db/schema.ts";
import { spendBudget } from "../../storage/db/write-budget.ts";
import { query, type Runtime } from "../../storage/runtime.ts";
import { roomForKeys } from "../billing/plans.ts";
import { catalogueChange, readCatalogue } from "../identity/catalogue.ts";
import { assignmentFor, keyDrafter, readReferences } from "./draft.ts";
import { keyFields, withName } from "./input.ts";
import type { KeyRow } from "./record.ts";
import { trustChange } from "./trust.ts";

const importedKey = keyFields
  .extend({
    hash: z
      .string()
      .transform((text, context) => {
        const hex = digestAsHex(text.trim());
        // Never quoted: it may be a key in clear.
        if (!hex) context.addIssue({ code: "custom", message: `must be ${DIGEST_FORMS}` });
        return hex ?? z.NEVER;
      })
      .meta({ description: "SHA-256, in hex, base64 or base64url." }),
    scheme: z.enum(["sha256", "salted-sha256"]),
    prefix: textField(0, 32).nullish(),
    // Unlike a new key's, these may be in the past.
    expiresAt: timeField.nullish(),
    revokedAt: startTimeField.nullish(),
    lastUsedAt: startTimeField.nullish(),
    createdAt: startTimeField.nullish(),
  })
  .transform(withName);

type ImportedKey = z.output<typeof importedKey>;

const { importRecords } = INPUT_LIMITS;

/** Ahead of the records' own checks, so that an oversized call costs little and gets one error. */
function refuseTooMany(records: unknown, context: z.RefinementCtx): unknown {
  if (Array.isArray(records) && records.length > importRecords) {
    context.addIssue({ code: "custom", message: `at most ${importRecords} records in one call` });
  }
  return records;
}

export const keyImport = z.strictObject({
  keys: z.preprocess(refuseTooMany, z.array(importedKey).max(importRecords)),
  defaultRole: roleField.optional(),
  dryRun: z.boolean().optional(),
});
export type KeyImport = z.output<typeof keyImport>;

export const importResult = z.object({
  imported: z.int(),
  skipped: z.int(),
  rowsToWrite: z.int().optional().meta({ description: "In a dry run: the D1 rows that this import would write." }),
});
export type ImportResult = z.output<typeof importResult>;

const HASH_LENGTH = 64;

/** D1 refuses a bound value over 2 MB. */
const BYTES_PER_STATEMENT = 1_000_000;

function draftImported(draft: ReturnType<typeof keyDrafter>, key: ImportedKey): KeyRow {
  const { hash, prefix, revokedAt = null, lastUsedAt = null, createdAt } = key;
  const row = draft({ ...key, name: key.name ?? `Imported ${hash.slice(0, 8)}` });
  return { ...row, prefix: prefix ?? "", revokedAt, lastUsedAt, createdAt: createdAt ?? row.createdAt };
}

/** Says which record a refusal is about. */
function atRecord<Result>(index: number, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof RefusalError)) throw error;
    const { errors, code, detail } = error.refusal;
    const placed = errors?.map(({ field, message }) => ({ field: `keys.${index}.${field}`, message }));
    throw new RefusalError(placed ? invalidFields(placed) : { code, detail: `keys.${index}: ${detail}` });
  }
}

function inStatementSizes(rows: KeyRow[]): KeyRow[][] {
  const groups: KeyRow[][] = [];
  let room = 0;
  for (const row of rows) {
    // Three bytes a character covers UTF-8, and the escaping of JSON inside JSON.
    const size = JSON.stringify(row).length * 3;
    if (size > room) {
      groups.push([]);
      room = BYTES_PER_STATEMENT;
    }
    groups.at(-1)?.push(row);
    room -= size;
  }
  return groups;
}

function hasHash(keys: readonly { hash: string }[]) {
  return inArray(keySecrets.hash, listed(keys.map(({ hash }) => hash)));
}

/** Which of these hashes are stored: `known` to the caller, and `hidden` where a key outside its organization has one. */
async function readStored(runtime: Runtime, { organizationId: tenant }: Principal, keys: ImportedKey[]) {
  const inert = tenant === null ? [] : keys.map(({ hash }) => ({ hash: inertHash(hash, tenant) }));
  const rows = await query(
    runtime,
    runtime.db
      .select({ hash: keySecrets.hash, organizationId: apiKeys.organizationId })
      .from(keySecrets)
      .leftJoin(apiKeys, eq(apiKeys.id, keySecrets.keyId))
      .where(hasHash([...keys, ...inert])),
  );
  const [known, hidden] = [new Set<string>(), new Set<string>()];
  for (const { hash, organizationId } of rows) {
    const isKnown = tenant === null || organizationId === tenant || hash.length > HASH_LENGTH;
    (isKnown ? known : hidden).add(hash.slice(0, HASH_LENGTH));
  }
  return { known, hidden };
}

async function rowsToWrite(runtime: Runtime, rows: KeyRow[]): Promise<number> {
  // Keys with default scopes share one array.
  const names = new Set([...new Set(rows.map(({ scopes }) => scopes))].flat());
  for (const known of await readCatalogue(runtime)) names.delete(known);
  return importRowCount(rows.length, names.size);
}

/** All or nothing. A hash that the caller's keys have or ever had is skipped, so running an import again is safe. */
export function importKeys(
  runtime: Runtime,
  caller: Caller,
  { keys, defaultRole, dryRun }: KeyImport,
): Promise<ImportResult> {
  const { db } = runtime;
  const { principal } = caller;
  return retryingOnChange(async () => {
    const [references, { known, hidden }] = await Promise.all([
      readReferences(
        runtime,
        keys.map((key) => assignmentFor(principal, key)),
      ),
      readStored(runtime, principal, keys),
    ]);
    const draft = keyDrafter(principal, references);
    const fresh = keys.flatMap((key, index) => {
      const row = atRecord(index, () => draftImported(draft, { role: defaultRole, ...key }));
      if (known.has(key.hash)) return [];
      known.add(key.hash);
      const hash = hidden.has(key.hash) ? inertHash(key.hash, principal.organizationId ?? "") : key.hash;
      return [{ row, secret: { hash, keyId: row.id, scheme: key.scheme } }];
    });
    const result = { imported: fresh.length, skipped: keys.length - fresh.length };
    const rows = fresh.map(({ row }) => row);
    if (dryRun) return { ...result, rowsToWrite: await rowsToWrite(runtime, rows) };
    if (rows.length === 0) return result;

    const secrets = fresh.map(({ secret }) => secret);
    const catalogue = await catalogueChange(
      runtime,
      rows.flatMap(({ scopes }) => scopes),
    );
    const trust = await trustChange(runtime, rows);
    const budget = spendBudget(runtime, importRowCount(rows.length, catalogue.addedCount));
    await commit(runtime, caller, {
      checks: [
        ...budget.checks,
        references.stillThere,
        ...catalogue.checks,
        ...roomForKeys(rows),
        { holds: noRow(keySecrets, hasHash(secrets)), otherwise: CHANGED_MEANWHILE },
      ],
      writes: [
        ...budget.writes,
        ...inStatementSizes(rows).map((group) => db.insert(apiKeys).select(asRows(apiKeys, group))),
        db.insert(keySecrets).select(asRows(keySecrets, secrets)),
        db.update(state).set({ hasImportedKeys: true }),
        ...catalogue.writes,
        ...trust.writes,
      ],
      audit: { action: "key.import", target: null, details: result },
      // The gateway remembers which Authorization values are not ours, and one of them may now be.
      invalidates: catalogue.invalidates ?? trust.invalidates ?? "credentials",
      bulk: true,
    });
    return result;
  });
}
