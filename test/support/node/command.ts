import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect } from "vitest";
import { CLI, ROOT } from "./paths.ts";

export { CLI, ROOT };

/** Nothing of the developer's own deployment, or of the npm script that runs the tests, reaches a command. */
export function cleanEnvironment() {
  const foreign = /^(KEYWARD_|ENCRYPTION_SALT$|CI$|WORKERS_CI$|NODE_ENV$|npm_(?!config_(registry|cache|userconfig)))/;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !foreign.test(name)));
}

/** Not spawnSync, which would stall the servers that a test runs in this process. */
export async function run(command, words, { cwd, env, input = "" } = {}) {
  const child = spawn(command, words, { cwd, env: { ...cleanEnvironment(), ...env } });
  // A command may end without reading its input.
  child.stdin.on("error", () => {}).end(input);
  const [stdout, stderr, [code]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "close")]);
  return { code, stdout, stderr };
}

export async function succeed(running) {
  const { code, stdout, stderr } = await running;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

export const keyward = (words, options) => run(process.execPath, [CLI, ...words], options);

/** The fenced blocks of one language under a heading of a page in docs/. */
export function docBlocks(page, heading, language) {
  const sections = readFileSync(join(ROOT, "docs", page), "utf8").split(/^## /m);
  const section = sections.find((part) => part.startsWith(`${heading}\n`)) ?? "";
  const blocks = [...section.matchAll(new RegExp(`^\`{3}${language}\n(.*?)^\`{3}`, "gms"))].map(([, code]) => code);
  expect(blocks.length, `${language} blocks under "${heading}" in ${page}`).toBeGreaterThan(0);
  return blocks.join("\n");
}

/** Runs a page's shell commands, stopping at the first that fails. */
export function runDocs(page, heading, options) {
  const prelude = `keyward() { "${process.execPath}" "${CLI}" "$@"; }`;
  return succeed(run("bash", ["-euo", "pipefail", "-c", `${prelude}\n${docBlocks(page, heading, "sh")}`], options));
}
