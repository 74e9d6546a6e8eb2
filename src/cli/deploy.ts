import { type SpawnSyncReturns, type StdioOptions, spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { Stopped } from "./failure.ts";
import { note } from "./output.ts";
import { freshSecrets, PRODUCTION_SECRETS, writeProductionSecrets } from "./secrets.ts";

interface DeployOptions {
  dryRun?: true;
  name?: string;
}

/** A Worker with any of these has been set up, and may hold keys. */
const FOUNDING_SECRETS = /"name":\s*"(ENCRYPTION_SALT|MASTER_KEY|ADMIN_API_KEY_SHA256|SECRETS_KEY)"/;

/** The project's own copy. */
function wranglerPath(): string {
  try {
    return join(createRequire(resolve("package.json")).resolve("wrangler/package.json"), "../bin/wrangler.js");
  } catch {
    throw new Stopped("Wrangler is not installed here. In the project's folder, run: npm run deploy");
  }
}

function wrangler(words: string[], { name }: DeployOptions, stdio: StdioOptions): SpawnSyncReturns<string> {
  const target = name === undefined ? [] : ["--name", name];
  return spawnSync(process.execPath, [wranglerPath(), ...words, ...target], { stdio, encoding: "utf8" });
}

/** In doubt this stops: to upload a second salt would turn every stored key into a wrong one. */
function lacksSecrets(options: DeployOptions): boolean {
  const { status, stdout, stderr } = wrangler(["secret", "list", "--format", "json"], options, "pipe");
  if (status === 0 && /^\[\s*(\]|\{)/m.test(stdout)) return !FOUNDING_SECRETS.test(stdout);
  if (status !== 0 && /Worker "[^"]+" not found/.test(stderr)) return true;
  console.error(stderr.trim());
  throw new Stopped(
    "Cannot tell whether the Worker has secrets, so nothing was deployed. Signed in? npx wrangler login",
  );
}

function uploadsSecrets(options: DeployOptions): boolean {
  const prepared = existsSync(PRODUCTION_SECRETS);
  if (options.dryRun) return prepared;
  // A build machine is thrown away, and secrets made there would go with it. It takes the dashboard's.
  if (!prepared && (process.env.CI || process.env.WORKERS_CI)) return false;
  if (!lacksSecrets(options)) return false;
  if (!prepared) writeProductionSecrets(".", freshSecrets());
  return true;
}

function deploy(options: DeployOptions): void {
  const withSecrets = uploadsSecrets(options);
  const flags = [
    ...(options.dryRun ? ["--dry-run"] : []),
    ...(withSecrets ? ["--secrets-file", PRODUCTION_SECRETS] : []),
  ];
  if (wrangler(["deploy", ...flags], options, "inherit").status !== 0) throw new Stopped("Wrangler did not deploy.");
  if (options.dryRun) return;
  note(
    withSecrets
      ? `Your admin key is MASTER_KEY in ${PRODUCTION_SECRETS}. Keep a copy of that file: Cloudflare never shows a secret again.`
      : "The Worker's secrets were left as they are.",
  );
}

export function addDeployCommand(program: Command): void {
  program
    .command("deploy")
    .description("deploy the project in this folder; secrets are uploaded the first time only")
    .option("--dry-run", "build and check, without calling Cloudflare")
    .option("--name <name>", "the Worker's name (default: the one in wrangler.toml)")
    .action(deploy);
}
