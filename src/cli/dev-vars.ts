// Windows PowerShell writes UTF-16: a whole file with ">", and lines at the end of a UTF-8 file with ">>".
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import type { Command } from "commander";

export const SETTINGS_FILE = ".dev.vars";

function decodeLine(line: string): string {
  const bytes = Buffer.from(line, "latin1");
  return bytes.toString(line.includes("\0") ? "utf16le" : "utf8");
}

/** The text of a settings file that is wholly or partly UTF-16. Undefined for any other, which wrangler reads itself. */
export function decodeUtf16Settings(bytes: Buffer): string | undefined {
  if (!bytes.includes(0)) return undefined;
  const isBigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  const lines = bytes.toString("latin1").split(/(?<=\n\0)|(?<=\n)(?!\0)/);
  const text = isBigEndian ? new TextDecoder("utf-16be").decode(bytes) : lines.map(decodeLine).join("");
  return text.replaceAll("\ufeff", "");
}

export function convertSettingsFile(): void {
  const converted = existsSync(SETTINGS_FILE) ? decodeUtf16Settings(readFileSync(SETTINGS_FILE)) : undefined;
  if (converted === undefined) return;
  writeFileSync(SETTINGS_FILE, converted);
  console.log(`${SETTINGS_FILE} held UTF-16, which wrangler cannot read. It is now saved as UTF-8.`);
}

/** Run by a project's `npm start`, ahead of wrangler. */
export function addPrestartCommand(program: Command): void {
  program.command("prestart", { hidden: true }).action(convertSettingsFile);
}
