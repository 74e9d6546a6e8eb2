import type { Command } from "commander";
import type { AuditFilter } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { InputError } from "./failure.ts";
import { asNumber } from "./input.ts";
import { keyIdOf, organizationIdOf } from "./names.ts";
import { firstOf, show, table } from "./output.ts";

type AuditOptions = AuditFilter & { key?: string; organization?: string; by?: string; limit: number };

async function showAudit({ key, organization, by, limit, ...filter }: AuditOptions, command: Command): Promise<void> {
  if ([key, organization, filter.target].filter(Boolean).length > 1 || (by && filter.actor)) {
    throw new InputError("Give at most one of --key, --organization and --target, and one of --by and --actor.");
  }
  const client = clientFor(command);
  if (key !== undefined) filter.target = await keyIdOf(client, key);
  if (organization !== undefined) filter.target = await organizationIdOf(client, organization);
  if (by !== undefined) filter.actor = await keyIdOf(client, by);
  const entries = await firstOf(client.audit(filter), limit);
  const rows = entries.map((entry) => ({ ...entry, by: entry.actorName ?? entry.actor }));
  show(command, entries, table(rows, ["at", "action", "target", "by", "details"], "No entries."));
}

export function addAuditCommand(program: Command): void {
  program
    .command("audit")
    .description("show who changed what, newest first")
    .option("--action <name>", "such as key.revoke, or key for all of them")
    .option("--key <name>", "only changes to this key")
    .option("--organization <name>", "only changes to this organization")
    .option("--target <id>", "only changes to this record, of any kind")
    .option("--by <name>", "only changes made with this key")
    .option("--actor <id>", "only changes made by this actor, such as bootstrap")
    .option("--from <time>", "a UTC date, or a time such as 2030-01-31T12:00:00Z")
    .option("--to <time>", "likewise")
    .option("--limit <count>", "stop after this many", asNumber, 50)
    .action(showAudit);
}
