import { type Command, Option } from "commander";
import { type ImportOptions, type ImportResult, type KeywardClient, KeywardError, type Role } from "../client/index.ts";
import {
  type ImportRecord,
  type KeyFile,
  KeyFileError,
  type KeyFileOptions,
  readKeyFile,
} from "../import-files/index.ts";
import { firstOfEach, inBatches, type Line } from "./batches.ts";
import { clientFor } from "./connection.ts";
import { asRole, confirm, readBytes } from "./input.ts";
import { note, show, table } from "./output.ts";

type Send = (batch: Line[], dryRun: boolean | undefined) => Promise<ImportResult>;

const PREVIEW_ROWS = 10;

function statusOf({ revokedAt, expiresAt, enabled }: ImportRecord): string {
  if (revokedAt) return "revoked";
  // As text, so that a date alone lasts to the end of its day.
  if (expiresAt && expiresAt < new Date().toISOString().slice(0, expiresAt.length)) return "expired";
  return enabled === false ? "disabled" : "active";
}

function tally(names: string[]): string {
  return [...new Set(names)].map((name) => `${names.filter((other) => other === name).length} ${name}`).join(", ");
}

function previewOf(lines: Line[], defaultRole: Role = "Consumer") {
  return lines.map(({ row, record }) => {
    const { hash, ...fields } = record;
    return { row, ...fields, role: record.role ?? defaultRole, status: statusOf(record) };
  });
}

/** The route counts records within one call. People count rows in their file. */
function placedInFile(error: unknown, batch: Line[], { columns }: KeyFile): unknown {
  if (!(error instanceof KeywardError)) return error;
  const rowOf = (index: string | undefined): number | undefined => batch[Number(index)]?.row;
  if (error.errors.length === 0) {
    const message = error.message.replace(/^keys\.(\d+)/, (_, index: string) => `row ${rowOf(index)}`);
    return new KeywardError(error.code, message, error);
  }
  return new KeyFileError(
    error.errors.map(({ field, message }) => {
      const [, index, name = field] = /^keys\.(\d+)\.(\w+)/.exec(field) ?? [];
      return { row: rowOf(index), column: columns[name] ?? name, message };
    }),
  );
}

function sender({ keys }: KeywardClient, file: KeyFile, defaultRole: Role | undefined): Send {
  return (batch, dryRun) => {
    const records = batch.map(({ record }) => record);
    return keys.import(records, { defaultRole, dryRun }).catch((error: unknown) => {
      throw placedInFile(error, batch, file);
    });
  };
}

/**
 * Only Keyward knows which owners exist and what the caller may grant. A dry run of one record of each kind
 * finds a refusal before the first batch is written, and spends far less of the rate limit than one of them all.
 */
async function checkAhead(lines: Line[], send: Send, defaultRole: Role | undefined): Promise<void> {
  const kinds = firstOfEach(lines, ({ role = defaultRole, scopes, ownerId, organizationId, ...rest }) => {
    const bounds = role === "Administrator" && [rest.expiresAt, rest.allowedIps, rest.rateLimit, rest.quota];
    return [role, scopes, ownerId, organizationId, bounds];
  });
  for (const batch of inBatches(kinds)) await send(batch, true);
}

async function sendAll(batches: Line[][], send: Send, dryRun: boolean | undefined): Promise<number> {
  const total = batches.flat().length;
  let imported = 0;
  let done = 0;
  for (const batch of batches) {
    try {
      imported += (await send(batch, dryRun)).imported;
    } catch (error) {
      if (done > 0 && !dryRun) note(`Stopped after ${done} of ${total}. Run the command again to go on.`);
      throw error;
    }
    done += batch.length;
    note(`${dryRun ? "Checked" : "Sent"} ${done} of ${total}.`);
  }
  return imported;
}

async function importFile(path: string, options: ImportOptions & KeyFileOptions, command: Command): Promise<void> {
  const { dryRun, defaultRole } = options;
  const file = readKeyFile(await readBytes(path), options);
  const { layout, warnings } = file;
  const send = sender(clientFor(command), file, defaultRole);
  const lines = file.records.map((record, index) => ({ record, row: file.rows[index] ?? 0 }));
  const preview = previewOf(lines, defaultRole);

  const [roles, statuses] = [tally(preview.map(({ role }) => role)), tally(preview.map(({ status }) => status))];
  note(`Read ${lines.length} in the ${layout} layout: ${roles}; ${statuses}.`);
  for (const warning of warnings) note(`warning: ${warning}`);
  // An import adds and never removes, so a script is not stopped to ask.
  if (!dryRun && process.stdin.isTTY) await confirm(command, "These keys will be imported.");

  const distinct = firstOfEach(lines, ({ hash }) => hash);
  const batches = inBatches(distinct);
  if (!dryRun && batches.length > 1) await checkAhead(distinct, send, defaultRole);
  const imported = await sendAll(batches, send, dryRun);
  const skipped = lines.length - imported;
  const result = { imported, skipped, dryRun: Boolean(dryRun), layout, warnings };
  if (!dryRun) return show(command, result, `Imported ${imported}, skipped ${skipped} already present.`);

  const head = table(preview.slice(0, PREVIEW_ROWS), ["row", "status", "role", "expiresAt", "scopes", "name"], "");
  const rest = lines.length > PREVIEW_ROWS ? `\nand ${lines.length - PREVIEW_ROWS} more` : "";
  const verdict = `Would import ${imported} and skip ${skipped} already present. Nothing was written.`;
  show(command, { ...result, keys: preview }, `${head}${rest}\n\n${verdict}`);
}

export function addImportCommand(keys: Command): void {
  keys
    .command("import")
    .description("import another system's keys by their hashes; safe to run again")
    .argument("<file>", "a CSV or JSON export, or - for standard input")
    .option("--dry-run", "show what would be imported, and write nothing")
    .option("--default-role <role>", "for records with no role (default: Consumer)", asRole)
    .option("--encoding <name>", "such as windows-1250 (default: the file's mark, else UTF-8, else windows-1252)")
    .addOption(new Option("--date-order <order>", "how to read 01/02/2024").choices(["dmy", "mdy"]))
    .action(importFile);
}
