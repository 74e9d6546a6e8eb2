import { existsSync } from "node:fs";
import type { Command } from "commander";
import { Stopped } from "../failure.ts";
import { confirm } from "../input.ts";
import { note } from "../output.ts";
import { freshSecrets, PRODUCTION_SECRETS, writeDeploymentSecrets } from "../secrets.ts";
import { loadWranglerVariables, openAccount } from "./account.ts";
import { placementLines, type TargetOptions, targetOptions } from "./options.ts";
import { bindNewResources, detachFromConfiguredWorker, keepDeployed, wasRenamed } from "./resources.ts";
import { claimSecretsFile, secretsFileFor } from "./secret-files.ts";
import { deployProject, type Project, readProject } from "./wrangler.ts";

interface DeployOptions extends TargetOptions {
  dryRun?: true;
  account?: string;
}

/** A Worker with any of these has been set up. A second salt would turn each of its stored keys into a wrong one. */
const FOUNDING_SECRET = /^(CONDUIT_)?(ENCRYPTION_SALT|MASTER_KEY|ADMIN_API_KEY_SHA256|SECRETS_KEY)$/;

async function upload(project: Project, name: string, options: DeployOptions, command: Command): Promise<void> {
  const account = await openAccount(project, options.account);
  project.worker.account_id = account.id;
  const deployed = await account.worker(name);
  const deployment = { accountId: account.id, name, isConfigured: name === project.name };
  const hasSecrets = deployed?.secretNames.some((secret) => FOUNDING_SECRET.test(secret));
  const file = await secretsFileFor(deployment, async () => !deployed && wasRenamed(account, project));
  // A build machine is thrown away, and secrets made there would go with it. It takes the dashboard's.
  const withSecrets = !hasSecrets && (existsSync(file) || !(process.env.CI || process.env.WORKERS_CI));

  if (deployed) keepDeployed(project, deployed);
  const { d1Location } = options;
  await bindNewResources(account, project, { name, d1Location, confirm: (question) => confirm(command, question) });
  if (withSecrets && !existsSync(file)) writeDeploymentSecrets(".", file, freshSecrets());
  // Before the upload, since wrangler can fail after the secrets have arrived.
  if (existsSync(file)) claimSecretsFile(file, deployment);

  if (deployProject(project, ["--name", name, ...(withSecrets ? ["--secrets-file", file] : [])]) !== "uploaded") {
    throw new Stopped("The deploy was cancelled. The Worker is as it was.");
  }
  if (withSecrets) {
    note(`Your admin key is MASTER_KEY in ${file}. Keep a copy of that file: Cloudflare never shows a secret again.`);
  } else if (hasSecrets) note("The Worker's secrets were left as they are.");
  else note("The Worker has no secrets yet. Add ENCRYPTION_SALT, MASTER_KEY and SECRETS_KEY in the dashboard.");
  if (options.placement) {
    note("The next deploy undoes --placement, unless you repeat it or add this to wrangler.toml:");
    for (const line of placementLines(options.placement)) note(`  ${line}`);
  }
}

async function deploy(options: DeployOptions, command: Command): Promise<void> {
  loadWranglerVariables();
  const project = readProject();
  const name = options.name ?? project.name;
  if (name !== project.name) detachFromConfiguredWorker(project, name);
  if (options.placement) project.worker.placement = options.placement;
  if (!options.dryRun) return upload(project, name, options, command);
  const secrets = name === project.name && existsSync(PRODUCTION_SECRETS) ? ["--secrets-file", PRODUCTION_SECRETS] : [];
  deployProject(project, ["--dry-run", "--name", name, ...secrets]);
}

export function addDeployCommand(program: Command): void {
  const command = program
    .command("deploy")
    .description("deploy the project in this folder; secrets are uploaded the first time only")
    .option("--dry-run", "build and check, without calling Cloudflare")
    .option("--account <id>", "the Cloudflare account, if you have several")
    .action(deploy);
  for (const option of targetOptions()) command.addOption(option);
}
