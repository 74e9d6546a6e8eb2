import { createHash } from "node:crypto";
import { type Command, InvalidArgumentError, Option } from "commander";
import { describeRowCount, importRowCount } from "../base/import-cost.ts";
import { INPUT_LIMITS } from "../base/input-limits.ts";
import { type ImportOptions, type ImportResult, type KeywardClient, KeywardError, type Role } from "../client/index.ts";
import {
  type ImportRecord,
  type KeyFile,
  KeyFileError,
  type KeyFileOptions,
  readKeyFile,
} from "../import-files/index.ts";
import { Batches, firstOfEach, type Line } from "./batches.ts";
import { clientFor } from "./connection.ts";
import { asRole, confirm, readBytes } from "./input.ts";
import { note, show, table } from "./output.ts";

type Send = (batch: Line[], dryRun: boolean | undefined) => Promise<ImportResult>;

type Options = ImportOptions & KeyFileOptions & { sheet?: string; batchSize?: number };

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
function kindsOf(lines: Line[], defaultRole: Role | undefined): Line[] {
  return firstOfEach(lines, ({ role = defaultRole, scopes, ownerId, organizationId, ...rest }) => {
    const bounds = role === "Administrator" && [rest.expiresAt, rest.allowedIps, rest.rateLimit, rest.quota];
    return [role, scopes, ownerId, organizationId, bounds];
  });
}

async function sendAll(lines: Line[], send: Send, { dryRun, defaultRole, batchSize }: Options) {
  const batches = new Batches(batchSize);
  const totals = { imported: 0, rowsToWrite: 0 };
  let done = 0;
  let checked = dryRun;
  try {
    await batches.each(lines, async (batch) => {
      if (!checked && batch.length < lines.length) {
        await batches.each(kindsOf(lines, defaultRole), (kinds) => send(kinds, true));
        checked = true;
      }
      // A release before rowsToWrite does not count them.
      const { imported, rowsToWrite = importRowCount(imported) } = await send(batch, dryRun);
      totals.imported += imported;
      totals.rowsToWrite += rowsToWrite;
      done += batch.length;
      note(`${dryRun ? "Checked" : "Sent"} ${done} of ${lines.length}.`);
    });
  } catch (error) {
    const mustWait = error instanceof KeywardError && error.code === "quota_exceeded";
    if (!dryRun && (done > 0 || mustWait)) {
      note(
        `Stopped after ${done} of ${lines.length}. Run the command again${mustWait ? " later" : ""} to go on from there.`,
      );
    }
    throw error;
  }
  return totals;
}

async function readExport(path: string, options: Options): Promise<KeyFile> {
  const bytes = await readBytes(path);
  if (Buffer.from("PK\x03\x04").equals(bytes.subarray(0, 4))) {
    const { readWorkbook } = await import("./workbook.ts");
    return readWorkbook(bytes, options);
  }
  return readKeyFile(bytes, { ...options, hashKey: (key) => createHash("sha256").update(key).digest("hex") });
}

async function importFile(path: string, options: Options, command: Command): Promise<void> {
  const { dryRun, defaultRole } = options;
  const file = await readExport(path, options);
  const { layout, warnings } = file;
  const send = sender(clientFor(command), file, defaultRole);
  const lines = file.records.map((record, index) => ({ record, row: file.rows[index] ?? 0 }));
  const preview = previewOf(lines, defaultRole);

  const [roles, statuses] = [tally(preview.map(({ role }) => role)), tally(preview.map(({ status }) => status))];
  note(`Read ${lines.length} in the ${layout} layout: ${roles}; ${statuses}.`);
  for (const warning of warnings) note(`warning: ${warning}`);
  const distinct = firstOfEach(lines, ({ hash }) => hash);
  if (!dryRun) note(`${describeRowCount(importRowCount(distinct.length))} Keys already present take none.`);
  // An import adds and never removes, so a script is not stopped to ask.
  if (!dryRun && process.stdin.isTTY) await confirm(command, "These keys will be imported.");

  const { imported, rowsToWrite } = await sendAll(distinct, send, options);
  const skipped = lines.length - imported;
  const result = { imported, skipped, dryRun: Boolean(dryRun), layout, warnings };
  if (!dryRun) return show(command, result, `Imported ${imported}, skipped ${skipped} already present.`);

  const head = table(preview.slice(0, PREVIEW_ROWS), ["row", "status", "role", "expiresAt", "scopes", "name"], "");
  const rest = lines.length > PREVIEW_ROWS ? `\nand ${lines.length - PREVIEW_ROWS} more` : "";
  const verdict = `Would import ${imported} and skip ${skipped} already present. ${describeRowCount(rowsToWrite)} Nothing was written.`;
  show(command, { ...result, rowsToWrite, keys: preview }, `${head}${rest}\n\n${verdict}`);
}

function asBatchSize(text: string): number {
  const size = Number(text);
  if (Number.isInteger(size) && size >= 1 && size <= INPUT_LIMITS.importRecords) return size;
  throw new InvalidArgumentError(`It must be a whole number from 1 to ${INPUT_LIMITS.importRecords}.`);
}

export function addImportCommand(keys: Command): void {
  keys
    .command("import")
    .description("import another system's keys by their hashes; safe to run again")
    .argument("<file>", "a CSV, JSON or .xlsx export, or - for standard input")
    .option("--dry-run", "show what would be imported, and write nothing")
    .option(
      "--default-role <role>",
      "for records with no role (default: Consumer; Administrator if the export predates roles)",
      asRole,
    )
    .option("--encoding <name>", "such as windows-1250 (default: the file's mark, else UTF-8, else windows-1252)")
    .addOption(new Option("--date-order <order>", "how to read 01/02/2024").choices(["dmy", "mdy"]))
    .option("--literal-quotes", "quotation marks are ordinary characters, as mysql --batch writes them")
    .option("--sheet <name>", "the sheet to read, in a workbook where several hold keys")
    .option("--batch-size <count>", "keys in one call (default: 1000, and fewer once a call is cut off)", asBatchSize)
    .action(importFile);
}
