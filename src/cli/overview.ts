import type { Command } from "commander";
import type { Overview } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { asNumber } from "./input.ts";
import { fieldList, show, table } from "./output.ts";

/** A part that is empty, or that the key may not see, is left out. */
function section<Item>(title: string, items: Item[] | null | undefined, columns: (keyof Item & string)[]): string[] {
  return items?.length ? [`${title}\n${table(items, columns, "")}`] : [];
}

function overviewText({ traffic, topCustomers, lowQuotas, expiringKeys, failingWebhooks }: Overview): string {
  const quotas = lowQuotas?.map(({ quota, ...owner }) => ({
    ...owner,
    ...quota,
    id: owner.keyId ?? owner.organizationId,
  }));
  const parts = [
    ...(traffic ? [fieldList({ from: traffic.from, ...traffic.totals })] : []),
    ...section("Failures by cause", traffic?.causes, ["code", "count"]),
    ...section("Top customers", topCustomers, ["organizationId", "requests", "failures", "name"]),
    ...section("Quotas nearly spent", quotas, ["id", "used", "limit", "credits", "name"]),
    ...section("Keys about to expire", expiringKeys, ["keyId", "expiresAt", "name"]),
    ...section("Failing webhooks", failingWebhooks, ["webhookId", "failingSince", "host", "lastError"]),
  ];
  return parts.join("\n\n") || "Nothing to show.";
}

export function addOverviewCommand(program: Command): void {
  program
    .command("overview")
    .description("show traffic, failures, top customers and what needs attention")
    .option("--hours <count>", "how far back (default: 24)", asNumber)
    .action(async (options: { hours?: number }, command: Command) => {
      const overview = await clientFor(command).overview(options);
      show(command, overview, overviewText(overview));
    });
}
