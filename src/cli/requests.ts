import type { Command } from "commander";
import type { RequestFilter } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { asNumber } from "./input.ts";
import { keyIdOf, organizationIdOf } from "./names.ts";
import { fieldList, firstOf, note, show, table } from "./output.ts";

type RequestOptions = RequestFilter & { key?: string; organization?: string; limit: number };

async function showRequests(
  requestId: string | undefined,
  { key, organization, limit, ...given }: RequestOptions,
  command: Command,
): Promise<void> {
  const client = clientFor(command);
  const listing = client.requests({
    ...given,
    requestId: requestId?.trim(),
    keyId: key && (await keyIdOf(client, key)),
    organizationId: organization && (await organizationIdOf(client, organization)),
  });
  const entries = await firstOf(listing, limit);
  const none = "No entries. One takes up to 15 s to appear, and by default only failures are kept.";
  const inFull = requestId && entries.map(fieldList).join("\n\n");
  show(
    command,
    entries,
    inFull || table(entries, ["at", "requestId", "status", "code", "keyId", "ip", "method", "path"], none),
  );
  const { leftOut } = await listing.page({ limit: 1 });
  if (leftOut > 0) note(`warning: The log had no room for ${leftOut} requests in these hours.`);
}

export function addRequestsCommand(program: Command): void {
  program
    .command("requests")
    .description("show the request log, newest first")
    .argument("[request-id]", "from a reply's X-Request-Id, to see why that call failed")
    .option("--key <name>", "only this key's")
    .option("--organization <name>", "only this organization's")
    .option("--ip <address>", "only this address's")
    .option("--status <number>", "such as 429", asNumber)
    .option("--code <code>", "such as quota_exceeded")
    .option("--failed", "only failures, when REQUEST_LOG is all")
    .option("--from <time>", "a UTC date, or a time such as 2030-01-31T12:00:00Z")
    .option("--to <time>", "likewise")
    .option("--limit <count>", "stop after this many", asNumber, 50)
    .action(showRequests);
}
