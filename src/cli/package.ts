// The installed package itself: its files, and where it came from.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { decodeText } from "../import-files/index.ts";
import { InputError, Stopped } from "./failure.ts";

type Section = "scripts" | "dependencies" | "devDependencies" | "allowScripts";
export type Manifest = { [Name in Section]?: Record<string, string | boolean> } & { [field: string]: unknown };

const PACKAGE_ROOT = resolve(fileURLToPath(import.meta.url), "../../..");

export function ownFile(name: string): string {
  return readFileSync(join(PACKAGE_ROOT, name), "utf8");
}

export function ownManifest(): Manifest {
  return JSON.parse(ownFile("package.json"));
}

export function manifestIn(folder: string): Manifest | undefined {
  const path = join(folder, "package.json");
  if (!existsSync(path)) return undefined;
  try {
    return JSON.parse(decodeText(readFileSync(path)).text);
  } catch {
    throw new InputError(`${path} is not valid JSON.`);
  }
}

export function keywardSourceIn(manifest: Manifest | undefined): string | undefined {
  return (manifest?.dependencies?.keyward ?? manifest?.devDependencies?.keyward)?.toString();
}

function packInto(project: string): string {
  const vendor = join(project, "vendor");
  const tarball = `keyward-${ownManifest().version}.tgz`;
  if (existsSync(join(vendor, tarball))) throw new Stopped(`Nothing was written: vendor/${tarball} is in the way.`);
  mkdirSync(vendor, { recursive: true });
  // Through a shell, since npm is a batch file on Windows. The path goes by the environment, which needs no quoting.
  const env = { ...process.env, npm_config_pack_destination: vendor };
  const { status, stderr } = spawnSync("npm pack", { cwd: PACKAGE_ROOT, env, shell: true, encoding: "utf8" });
  if (status !== 0) throw new Stopped(`Cannot copy Keyward into the project with npm pack:\n${stderr}`);
  return `file:vendor/${tarball}`;
}

/**
 * What a new project should depend on. Never the bare name, which on the registry is not this package.
 * A global install and a checkout record no source, so the project gets a packed copy.
 */
export function sourceFor(project: string): string {
  const modules = dirname(PACKAGE_ROOT);
  const installer = dirname(modules);
  const source = basename(modules) === "node_modules" ? keywardSourceIn(manifestIn(installer)) : undefined;
  if (!source) return packInto(project);
  if (!source.startsWith("file:")) return source;
  return `file:${relative(project, resolve(installer, source.slice("file:".length))).replaceAll("\\", "/")}`;
}
