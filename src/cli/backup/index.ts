import { existsSync } from "node:fs";
import type { Command } from "commander";
import { FREE_PLAN_DAILY_ROWS } from "../../base/import-cost.ts";
import type { RestorePlan } from "../../client/index.ts";
import { clientFor } from "../connection.ts";
import { InputError, Stopped } from "../failure.ts";
import { confirm } from "../input.ts";
import { note, printable, show } from "../output.ts";
import { type FilePage, readBackup, writeBackup } from "./file.ts";
import { downloadPages, uploadTables } from "./transfer.ts";

const SECRETS_TABLE = "provider_configs";

type RowCounts = Record<string, number>;

function addTo(counts: RowCounts, { table, rows }: FilePage): RowCounts {
  counts[table] = (counts[table] ?? 0) + rows.length;
  return counts;
}

async function backUp(file: string, _options: object, command: Command): Promise<void> {
  const client = clientFor(command);
  if (file === "-") throw new InputError("Name a file for the backup.");
  if (existsSync(file)) await confirm(command, `${printable(file)} would be replaced.`);
  const manifest = await client.backups.start();
  const rows: RowCounts = {};
  async function* counted(): AsyncGenerator<FilePage> {
    for await (const page of downloadPages(client, manifest)) {
      addTo(rows, page);
      yield page;
    }
  }
  await writeBackup(file, manifest, counted());
  const summary = `Saved ${rows.api_keys ?? 0} keys in ${printable(file)}. To restore it you will also need ENCRYPTION_SALT and SECRETS_KEY.`;
  show(command, { file, createdAt: manifest.createdAt, rows }, summary);
}

async function confirmPlan(command: Command, { isEmpty, rowsToWrite, dailyWriteBudget }: RestorePlan): Promise<void> {
  note(`This writes up to ${rowsToWrite} D1 rows.`);
  const risks = [
    !isEmpty &&
      "This deployment is not empty. Its keys, profiles and rules go back to how the backup has them, and revoked keys stay revoked.",
    rowsToWrite > (dailyWriteBudget ?? FREE_PLAN_DAILY_ROWS) &&
      `Cloudflare's free plan allows ${FREE_PLAN_DAILY_ROWS} rows a day. Past that, no key can be revoked until midnight UTC.`,
  ].filter(Boolean);
  if (risks.length > 0) await confirm(command, risks.join(" "));
}

async function restore(file: string, options: { skipProviderConfigs?: true }, command: Command): Promise<void> {
  const client = clientFor(command);
  const backup = await readBackup(file);
  const plan = await client.backups.planRestore(backup.manifest);
  if (!plan.secretsReadable && !options.skipProviderConfigs) {
    throw new Stopped(
      "This deployment cannot decrypt the backup's provider secrets. Put the SECRETS_KEY that they were made under in SECRETS_KEY_PREVIOUS, or add --skip-provider-configs.",
    );
  }
  await confirmPlan(command, plan);
  const order = plan.order.filter((table) => !(options.skipProviderConfigs && table === SECRETS_TABLE));
  await uploadTables(client, backup, order).catch((error: unknown) => {
    if (!command.optsWithGlobals().json) note("The restore is not finished. It is safe to run it again.");
    throw error;
  });
  const { createdAt } = backup.manifest;
  const rows = backup.pages.filter(({ table }) => order.includes(table)).reduce(addTo, {});
  show(
    command,
    { file, createdAt, rows },
    printable(`Restored the backup of ${createdAt}, which holds ${rows.api_keys ?? 0} keys.`),
  );
}

export function addBackupCommands(program: Command): void {
  program
    .command("backup")
    .description("save keys, identities, rules and encrypted secrets in a file; needs the bootstrap key")
    .argument("<file>", "where to write it")
    .action(backUp);
  program
    .command("restore")
    .description("load a backup; revoked keys stay revoked; needs the bootstrap key")
    .argument("<file>", "a file from keyward backup")
    .option("--skip-provider-configs", "leave them out, as when their SECRETS_KEY is lost")
    .action(restore);
}
