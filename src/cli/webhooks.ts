import type { Command } from "commander";
import type { NewWebhook, WebhookDelivery, WebhookPatch } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { Stopped } from "./failure.ts";
import { asList, asNumber, confirm, requireChange } from "./input.ts";
import { resolving, webhookIdOf } from "./names.ts";
import { fieldList, firstOf, show, table } from "./output.ts";

const EVENTS_HELP = "separated by commas, such as quota.low,key.revoke; or '*' for all";
/** Longer than Keyward waits for a receiver. */
const SENDING_TIMEOUT_MS = 60_000;

const withWebhook = resolving(webhookIdOf, SENDING_TIMEOUT_MS);

function showAttempt(command: Command, attempt: WebhookDelivery): void {
  show(command, attempt);
  if (!attempt.succeeded) throw new Stopped("The receiver did not accept the event.");
}

async function create(url: string, { events }: Pick<NewWebhook, "events">, command: Command): Promise<void> {
  const created = await clientFor(command).webhooks.create({ url, events });
  const { secret, ...record } = created;
  show(command, created, `${fieldList(record)}\n\nThe secret, which cannot be shown again:\n${secret}`);
}

// `--url` already says where Keyward answers.
const edit = withWebhook(async ({ webhooks }, id, options: WebhookPatch & { to?: string }, command) => {
  requireChange(options);
  show(command, await webhooks.update(id, { url: options.to, events: options.events }));
});

const remove = withWebhook(async ({ webhooks }, id, _options, command) => {
  await confirm(command, "This deletes the webhook, its secret and the events that it has not yet received.");
  await webhooks.delete(id);
  show(command, { deleted: id }, `Deleted ${id}.`);
});

const listDeliveries = withWebhook(async ({ webhooks }, id, { limit }: { limit: number }, command) => {
  const items = await firstOf(webhooks.deliveries(id), limit);
  show(command, items, table(items, ["id", "at", "type", "succeeded", "status", "error"], "No attempts."));
});

const resend = withWebhook(async ({ webhooks }, id, { delivery }: { delivery: string }, command) =>
  showAttempt(command, await webhooks.resend(id, delivery)),
);

export function addWebhookCommands(program: Command): void {
  const webhooks = program.command("webhooks").description("have events sent to your own servers");
  const onOne = (name: string, description: string): Command =>
    webhooks.command(name).description(description).argument("<webhook>", "its URL or id");

  webhooks
    .command("list")
    .description("list the webhooks")
    .action(async () => {
      const items = await clientFor(webhooks).webhooks.list().all();
      show(webhooks, items, table(items, ["id", "enabled", "failingSince", "events", "url"], "No webhooks."));
    });
  webhooks
    .command("create <url>")
    .description("create a webhook and show its secret, once")
    .requiredOption("--events <names>", EVENTS_HELP, asList)
    .action(create);
  onOne("show", "show a webhook").action(
    withWebhook(async (client, id, _options, command) => show(command, await client.webhooks.get(id))),
  );
  onOne("edit", "change the fields given")
    .option("--to <url>", "its new URL")
    .option("--events <names>", EVENTS_HELP, asList)
    .action(edit);
  for (const verb of ["enable", "disable"]) {
    onOne(verb, `${verb} a webhook`).action(
      withWebhook(async (client, id, _options, command) =>
        show(command, await client.webhooks.update(id, { enabled: verb === "enable" })),
      ),
    );
  }
  onOne("delete", "delete a webhook").action(remove);
  onOne("test", "send a sample event").action(
    withWebhook(async (client, id, _options, command) => showAttempt(command, await client.webhooks.test(id))),
  );
  onOne("deliveries", "list its latest attempts, newest first")
    .option("--limit <count>", "stop after this many", asNumber, 50)
    .action(listDeliveries);
  onOne("resend", "send an attempt's event again")
    .requiredOption("--delivery <id>", "the attempt's id, from `webhooks deliveries`")
    .action(resend);
}
