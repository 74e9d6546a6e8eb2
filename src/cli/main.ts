#!/usr/bin/env node
import { Command } from "commander";
import { addAuditCommand } from "./audit.ts";
import { addBackupCommands } from "./backup/index.ts";
import { addBanCommands } from "./bans.ts";
import { addConnectionOptions, addIdentityCommands } from "./connection.ts";
import { addDeployCommand } from "./deploy/index.ts";
import { addPrestartCommand } from "./dev-vars.ts";
import { addDoctorCommand } from "./doctor/index.ts";
import { EXIT_CODES_HELP, reportFailure } from "./failure.ts";
import { addHashCommand } from "./hash.ts";
import { addInitCommand } from "./init.ts";
import { addIpRuleCommands } from "./ip-rules.ts";
import { addKeyCommands } from "./keys.ts";
import { addOrganizationCommands } from "./organizations.ts";
import { addOverviewCommand } from "./overview.ts";
import { ownManifest } from "./package.ts";
import { addPlanCommands } from "./plans.ts";
import { addPolicyCommands } from "./policy.ts";
import { addRequestsCommand } from "./requests.ts";
import { addUsageCommand } from "./usage.ts";
import { addWebhookCommands } from "./webhooks.ts";

// As in `keyward keys list | head`.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
  process.exit();
});

const program = new Command("keyward")
  .description("API keys and a security perimeter for any HTTP API, on Cloudflare Workers.")
  .version(String(ownManifest().version))
  .option("--json", "print JSON, for scripts")
  .option("-y, --yes", "do not ask for confirmation")
  .configureHelp({ showGlobalOptions: true })
  // A mistyped option or a stray argument may be a key.
  .configureOutput({ outputError: (message, write) => write(message.replace(/=[^']*|[\w-]{24,}/g, "…")) })
  .showHelpAfterError("Add --help to see how the command is used.")
  .addHelpText("after", EXIT_CODES_HELP)
  .exitOverride();

addConnectionOptions(program);
addInitCommand(program);
addPrestartCommand(program);
addDeployCommand(program);
addDoctorCommand(program);
addHashCommand(program);
addIdentityCommands(program);
addKeyCommands(program);
addOrganizationCommands(program);
addPlanCommands(program);
addUsageCommand(program);
addOverviewCommand(program);
addAuditCommand(program);
addRequestsCommand(program);
addWebhookCommands(program);
addBanCommands(program);
addIpRuleCommands(program);
addPolicyCommands(program);
addBackupCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error, Boolean(program.opts().json));
}
