import { readFile } from "node:fs/promises";
import { createInterface } from "node:readline/promises";
import { buffer } from "node:stream/consumers";
import { type Command, InvalidArgumentError } from "commander";
import { findRole, ROLES, type Role } from "../base/access.ts";
import { decodeText, parseJsonText } from "../import-files/index.ts";
import { InputError, Stopped } from "./failure.ts";
import { note } from "./output.ts";

/** `-` is standard input. */
export async function readBytes(path: string): Promise<Uint8Array> {
  try {
    return path === "-" ? await buffer(process.stdin) : await readFile(path);
  } catch (error) {
    throw new InputError(`Cannot read ${path}: ${(error as Error).message.replace(/^\w+: |, \w+( '.*)?$/g, "")}.`);
  }
}

export async function readJsonFile(path: string): Promise<unknown> {
  const { text, guess } = decodeText(await readBytes(path));
  // Unlike a key's name, a path in a policy decides who gets in.
  if (guess) throw new InputError(`${path} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
  return parseJsonText(text);
}

/** A secret given as an argument stays in the shell's history, so standard input serves too. */
export async function secretFrom(argument: string | undefined): Promise<string> {
  const piped = argument === undefined || argument === "-";
  if (piped && process.stdin.isTTY) note("Paste the key, then press Enter and Ctrl-D.");
  const secret = (piped ? decodeText(await readBytes("-")).text : argument).trim();
  if (secret === "") throw new InputError("No key was given, as an argument or on standard input.");
  return secret;
}

export async function confirm(command: Command, consequence: string): Promise<void> {
  if (command.optsWithGlobals().yes) return;
  if (!process.stdin.isTTY) throw new Stopped(`${consequence} Add --yes to go ahead.`);
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  // Ctrl-D rejects the question.
  const answer = await terminal.question(`${consequence} Go ahead? [y/N] `).catch(() => "");
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new Stopped("Nothing was changed.");
}

export function requireChange(options: object): void {
  if (Object.keys(options).length === 0) throw new InputError("Give an option that says what to change.");
}

export function asNumber(text: string): number {
  if (!/^\d*\.?\d+$/.test(text)) throw new InvalidArgumentError("It must be a number.");
  return Number(text);
}

export function asRole(text: string): Role {
  const role = findRole(text);
  if (!role) throw new InvalidArgumentError(`It must be one of ${ROLES.join(", ")}.`);
  return role;
}

/** For an option that takes commas and may be repeated. */
export function asList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(/[\s,]+/).filter((entry) => entry !== "")];
}
