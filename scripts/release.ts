// Builds a released version from git history, for the compatibility test and the benchmarks.
import { execFileSync, execSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";

const ROOT = join(import.meta.dirname, "..");

/** Each released version and its commit, oldest first. */
export const RELEASES = { "0.1.0": "4ce04b6" };
export type Version = keyof typeof RELEASES;
export const LATEST_RELEASE = Object.keys(RELEASES).at(-1) as Version;

export function checkOutRelease(version: Version): string {
  return checkOutCommit(RELEASES[version]);
}

function commitOf(revision: string): string {
  try {
    const resolve = ["rev-parse", "--verify", "--quiet", "--end-of-options", `${revision}^{commit}`];
    return execFileSync("git", resolve, { cwd: ROOT, encoding: "utf8" }).trim();
  } catch (cause) {
    throw new Error(`${revision} is not in this clone. If it is shallow, run \`git fetch --unshallow\`.`, { cause });
  }
}

/** Gives a folder with the commit's files and the packages that its lock file names. It is kept for later runs. */
export function checkOutCommit(revision: string): string {
  const commit = commitOf(revision);
  const folder = join(ROOT, ".wrangler", "releases", commit);
  if (existsSync(join(folder, "node_modules", ".package-lock.json"))) return folder;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const archive = execFileSync("git", ["archive", commit], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync("tar", ["-x"], { cwd: folder, input: archive });
  execSync("npm ci --omit=dev --ignore-scripts --no-audit --no-fund --loglevel=error", {
    cwd: folder,
    stdio: ["ignore", 2, 2],
  });
  return folder;
}
