// A backup file has one JSON value to a line: a head, then pages of rows, then a checksum of the lines before it.
import { createHash, type Hash } from "node:crypto";
import { closeSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import type { BackupManifest } from "../../client/index.ts";
import { decodeText } from "../../import-files/index.ts";
import { InputError } from "../failure.ts";
import { readBytes } from "../input.ts";

const FORMAT = "keyward-backup";
const VERSION = 1;
/** The shell's exit code for Ctrl-C. */
const INTERRUPTED = 130;

export interface FilePage {
  table: string;
  rows: unknown[][];
}

export interface Backup {
  manifest: BackupManifest;
  pages: FilePage[];
}

/** The file gets its name only once it is whole, so a failed backup never replaces a good one. */
export async function writeBackup(
  path: string,
  manifest: BackupManifest,
  pages: AsyncIterable<FilePage>,
): Promise<void> {
  const partial = `${path}.${process.pid}.partial`;
  const file = openSync(partial, "wx", 0o600);
  const checksum: Hash = createHash("sha256");
  const writeLine = (value: object): void => {
    const line = JSON.stringify(value);
    checksum.update(line);
    writeFileSync(file, `${line}\n`);
  };
  process.once("SIGINT", () => {
    rmSync(partial, { force: true });
    process.exit(INTERRUPTED);
  });
  try {
    try {
      writeLine({ format: FORMAT, version: VERSION, manifest });
      for await (const page of pages) writeLine(page);
      writeLine({ sha256: checksum.copy().digest("hex") });
      fsyncSync(file);
    } finally {
      closeSync(file);
    }
    renameSync(partial, path);
  } finally {
    rmSync(partial, { force: true });
  }
}

function parsed(line = ""): Record<string, unknown> | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/** Reads and checks the whole file, so that a damaged one is refused before anything is restored. */
export async function readBackup(path: string): Promise<Backup> {
  const { text } = decodeText(await readBytes(path));
  const lines = text.split(/[\r\n]+/).flatMap((line) => line.trim() || []);
  const head = parsed(lines[0]);
  if (head?.format !== FORMAT) throw new InputError(`${path} was not written by keyward backup.`);
  if (head.version !== VERSION) throw new InputError(`${path} was written by a newer Keyward. Upgrade this command.`);
  const expected = parsed(lines.pop())?.sha256;
  if (!expected) throw new InputError(`${path} is cut short: its last line, the checksum, is missing.`);
  if (lines.reduce((hash, line) => hash.update(line), createHash("sha256")).digest("hex") !== expected) {
    throw new InputError(`${path} is damaged or was edited: it does not match its checksum.`);
  }
  return { manifest: head.manifest as BackupManifest, pages: lines.slice(1).map((line) => JSON.parse(line)) };
}
