import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, onTestFinished, vi } from "vitest";
import { cleanEnvironment, ROOT, run, succeed } from "../support/node/command.ts";
import { freePort } from "../support/node/deployment.ts";

export const PATIENCE_MS = 600_000;

/** The machine's own Node and npm, as a user has them, in place of those that this project installs. */
const PATH = process.env.PATH.split(delimiter)
  .filter((folder) => !folder.includes("node_modules"))
  .join(delimiter);
const USER = { PATH, npm_config_prefer_offline: "true" };

export function shell(cwd, script, env) {
  return succeed(run("bash", ["-euo", "pipefail", "-c", script], { cwd, env: { ...USER, ...env } }));
}

/** A repository of the working tree as it is now, committed or not. */
export async function snapshotInto(folder) {
  const files = (await shell(ROOT, "git ls-files -z --cached --others --exclude-standard")).split("\0");
  for (const file of files) if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file));
  const author = "-c user.name=test -c user.email=test@example.com -c commit.gpgsign=false";
  await shell(folder, `git init -q && git add . && git ${author} commit -qm Snapshot`);
}

/** `npm start`, until the test ends. Gives its origin. */
export async function start(cwd) {
  const port = await freePort();
  const child = spawn("npm", ["start", "--", "--port", `${port}`, "--inspector-port", "0"], {
    cwd,
    env: { ...cleanEnvironment(), ...USER },
    detached: true,
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const closed = once(child, "close");
  onTestFinished(async () => {
    // The whole group, since npm does not pass a signal on to workerd.
    if (child.exitCode === null) process.kill(-child.pid, "SIGKILL");
    await closed;
  });
  await vi.waitUntil(() => output.includes("Ready on") || child.exitCode !== null, { timeout: PATIENCE_MS });
  expect(child.exitCode, output).toBeNull();
  return `http://127.0.0.1:${port}`;
}
