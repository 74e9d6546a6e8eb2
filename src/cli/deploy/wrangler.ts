// The project's own copy of wrangler: reading its configuration, and running its commands.
import { type SpawnSyncOptions, type SpawnSyncReturns, spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { InputError, Stopped } from "../failure.ts";

export type Binding = { binding: string } & Record<string, string | undefined>;

/** The fields that a deploy reads or changes. The rest pass through untouched. */
export interface WorkerConfig {
  name?: string;
  account_id?: string;
  compliance_region?: string;
  workers_dev?: boolean;
  route?: unknown;
  routes?: unknown[];
  placement?: object;
  d1_databases?: Binding[];
  kv_namespaces?: Binding[];
  services?: Binding[];
  env?: Record<string, WorkerConfig>;
}

export interface Project {
  configPath: string;
  /** The whole file. */
  config: WorkerConfig;
  /** The part of it that CLOUDFLARE_ENV selects, which is usually the whole. */
  worker: WorkerConfig;
  /** The name that the file gives the Worker. */
  name: string;
}

function wranglerFolder(): string {
  try {
    return dirname(createRequire(resolve("package.json")).resolve("wrangler/package.json"));
  } catch {
    throw new Stopped("Wrangler is not installed here. In the project's folder, run: npm run deploy");
  }
}

export function runWrangler(words: string[], options: SpawnSyncOptions = {}): SpawnSyncReturns<string> {
  const program = join(wranglerFolder(), "bin/wrangler.js");
  return spawnSync(process.execPath, [program, ...words], { ...options, encoding: "utf8" });
}

function readConfig(): { rawConfig: WorkerConfig; configPath?: string } {
  const wrangler = createRequire(resolve("package.json"))(wranglerFolder());
  try {
    return wrangler.experimental_readRawConfig({});
  } catch (error) {
    const { message, location } = error as Error & { location?: { line: number } };
    throw new InputError(
      `Cannot read wrangler's configuration${location ? ` at line ${location.line}` : ""}: ${message}`,
    );
  }
}

export function readProject(): Project {
  const { rawConfig: config, configPath } = readConfig();
  if (!configPath || !config.name) throw new InputError("No wrangler.toml here names a Worker. Run: keyward init");
  const { CLOUDFLARE_ENV: environment, WRANGLER_CI_OVERRIDE_NAME: buildName } = process.env;
  const worker = environment ? config.env?.[environment] : config;
  if (!worker) throw new InputError("CLOUDFLARE_ENV names an environment that wrangler.toml does not have.");
  return { configPath, config, worker, name: buildName || worker.name || `${config.name}-${environment}` };
}

function tomlFields(table: object): string[] {
  const given = Object.entries(table).filter(([, value]) => value !== undefined && value !== null);
  return given.map(([name, value]) => `${JSON.stringify(name)} = ${tomlValue(value)}`);
}

function tomlValue(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(tomlValue).join(", ")}]`;
  return typeof value === "object" && value !== null ? `{ ${tomlFields(value).join(", ")} }` : JSON.stringify(value);
}

/** Wrangler exits with 0 when one of its questions is answered with no. Only its report says whether it uploaded. */
function reportsUpload(reportPath: string): boolean {
  const lines = existsSync(reportPath) ? readFileSync(reportPath, "utf8").trim().split("\n") : [];
  return lines.map((line) => JSON.parse(line)).some(({ type, version_id }) => type === "deploy" && version_id);
}

/** Runs `wrangler deploy` on `project.config` as it now stands. The project's own file is never changed. */
export function deployProject({ configPath, config }: Project, flags: string[]): "uploaded" | "nothing uploaded" {
  // Beside the original, since its paths are relative. TOML, since wrangler offers to save changes to a JSON file.
  const copyPath = join(dirname(configPath), `.wrangler.${process.pid}.toml`);
  const scratch = mkdtempSync(join(tmpdir(), "keyward-deploy-"));
  const reportPath = join(scratch, "report.json");
  // A build machine reads the report itself, and is never asked a question.
  const reportIsTaken = process.env.WRANGLER_OUTPUT_FILE_PATH || process.env.WRANGLER_OUTPUT_FILE_DIRECTORY;
  const env = { ...process.env, ...(!reportIsTaken && { WRANGLER_OUTPUT_FILE_PATH: reportPath }) };
  // Ctrl-C then stops wrangler alone, and the copy is still removed.
  process.on("SIGINT", () => {});
  try {
    writeFileSync(copyPath, tomlFields(config).join("\n"));
    const { status } = runWrangler(["deploy", "--config", copyPath, ...flags], { stdio: "inherit", env });
    if (status !== 0) throw new Stopped("Wrangler did not deploy.");
    return reportIsTaken || reportsUpload(reportPath) ? "uploaded" : "nothing uploaded";
  } finally {
    for (const path of [copyPath, scratch]) rmSync(path, { recursive: true, force: true });
  }
}
