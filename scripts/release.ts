// Builds a released version from git history, for the compatibility test and the benchmarks.
import { execFileSync, execSync } from "node:child_process";
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";

const ROOT = join(import.meta.dirname, "..");

/** Each released version and its commit, oldest first. */
export const RELEASES = { "0.1.0": "4ce04b6" };
export type Version = keyof typeof RELEASES;
export const LATEST_RELEASE = Object.keys(RELEASES).at(-1) as Version;

/** Gives a folder with the release's files and the packages that its lock file names. It is kept for later runs. */
export function checkOutRelease(version: Version): string {
  const commit = RELEASES[version];
  const folder = join(ROOT, ".wrangler", "releases", commit);
  if (existsSync(join(folder, "node_modules", ".package-lock.json"))) return folder;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  let archive: Buffer;
  try {
    archive = execFileSync("git", ["archive", commit], { cwd: ROOT, maxBuffer: 2 ** 28 });
  } catch (cause) {
    throw new Error(`Release ${version} (${commit}) is not in this clone. Run \`git fetch --unshallow\`.`, { cause });
  }
  execFileSync("tar", ["-x"], { cwd: folder, input: archive });
  execSync("npm ci --omit=dev --ignore-scripts --no-audit --no-fund --loglevel=error", {
    cwd: folder,
    stdio: ["ignore", 2, 2],
  });
  return folder;
}
