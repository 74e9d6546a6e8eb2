import { type Command, Option } from "commander";
import type { IssuedKey, Key, KeyFilter, KeywardClient } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { InputError } from "./failure.ts";
import { addImportCommand } from "./import.ts";
import { asNumber, asRole, confirm, requireChange, secretFrom } from "./input.ts";
import { type KeyOptions, keyFieldsOf, withKeyOptions } from "./key-options.ts";
import { keyIdOf, organizationIdOf, resolving } from "./names.ts";
import { fieldList, firstOf, note, show, table } from "./output.ts";

type ListOptions = KeyFilter & { owner?: string; organization?: string; limit?: number };

const withKey = resolving(keyIdOf);

function showKey(command: Command, result: Key & Partial<IssuedKey>): void {
  const { key, warnings = [], ...record } = result;
  show(command, result, fieldList(record) + (key ? `\n\nThe key, which cannot be shown again:\n${key}` : ""));
  for (const warning of warnings) note(`warning: ${warning}`);
}

async function listKeys({ owner, organization, limit, ...filter }: ListOptions, command: Command): Promise<void> {
  const client = clientFor(command);
  const organizationId = organization && (await organizationIdOf(client, organization));
  const keys = await firstOf(client.keys.list({ ...filter, ownerId: owner, organizationId }), limit);
  const organizations = keys.some((key) => key.organizationId) ? (["organizationName"] as const) : [];
  const columns = [
    "id",
    "status",
    "role",
    "expiresAt",
    "lastUsedAt",
    "createdByName",
    ...organizations,
    "name",
  ] as const;
  show(command, keys, table(keys, [...columns], "No keys."));
}

async function createKey(given: string | undefined, options: KeyOptions, command: Command): Promise<void> {
  const name = given ?? options.name;
  if (name === undefined) throw new InputError('Give the key a name: keyward keys create "Mobile app"');
  const client = clientFor(command);
  const fields = await keyFieldsOf(client, options);
  // The route reads an empty list as "the default", which for an Administrator is every scope.
  if (fields.scopes?.length === 0) throw new InputError("Name some scopes, or leave --scopes out for the role's.");
  showKey(command, await client.keys.create({ ...fields, name }));
}

async function editKey(client: KeywardClient, id: string, options: KeyOptions, command: Command): Promise<void> {
  requireChange(options);
  showKey(command, await client.keys.update(id, await keyFieldsOf(client, options)));
}

async function revokeKeys(
  given: string | undefined,
  options: { all?: true; value?: string },
  command: Command,
): Promise<void> {
  if (Object.keys(options).length + (given === undefined ? 0 : 1) !== 1) {
    throw new InputError("Give exactly one of a name or an id, --value and --all.");
  }
  const client = clientFor(command);
  const { keys } = client;
  if (options.all) {
    await confirm(command, "This revokes every key for good, the one in use included unless it is the bootstrap key.");
    const result = await keys.revokeAll("all");
    return show(command, result, `Revoked ${result.revoked}.`);
  }
  const id = given === undefined ? undefined : await keyIdOf(client, given);
  if (id !== undefined) await keys.revoke(id);
  const revokedId = id ?? (await keys.revokeByValue(await secretFrom(options.value))).id;
  show(command, { revoked: 1, id: revokedId }, `Revoked ${revokedId}.`);
}

async function showUsage(
  client: KeywardClient,
  id: string,
  options: { hours?: number },
  command: Command,
): Promise<void> {
  const usage = await client.keys.usage(id, options);
  const { hours, ...totals } = usage;
  show(command, usage, `${fieldList(totals)}\n\n${table(hours, ["hour", "allowed", "refused"], "No calls.")}`);
}

export function addKeyCommands(program: Command): void {
  const keys = program.command("keys").description("create, list, edit, rotate, revoke and import keys");
  const onKey = (name: string, description: string): Command =>
    keys.command(name).description(description).argument("<key>", "the key's name or id");

  keys
    .command("list")
    .description("list keys, newest first")
    .option("--search <text>", "part of a name, or the start of a prefix")
    .addOption(new Option("--status <status>").choices(["active", "disabled", "expired", "revoked"]))
    .option("--role <role>", "only this role", asRole)
    .option("--owner <id>", "only this profile's")
    .option("--organization <name>", "only this organization's")
    .option("--sort <field>", "createdAt, name, expiresAt or lastUsedAt; a leading - sorts downwards")
    .option("--limit <count>", "stop after this many", asNumber)
    .action(listKeys);
  withKeyOptions(keys.command("create [name]").description("create a key and show it, once")).action(createKey);
  onKey("show", "show a key's record").action(
    withKey(async ({ keys }, id, _options, command) => showKey(command, await keys.get(id))),
  );
  withKeyOptions(onKey("edit", 'change the fields given; the value "none" clears one')).action(withKey(editKey));
  for (const verb of ["enable", "disable"]) {
    onKey(verb, `${verb} a key`).action(
      withKey(async ({ keys }, id, _options, command) =>
        showKey(command, await keys.update(id, { enabled: verb === "enable" })),
      ),
    );
  }
  onKey("rotate", "give a key a new secret")
    .option("--grace-seconds <seconds>", "how long the old secret still works (default: 0)", asNumber)
    .action(
      withKey(async ({ keys }, id, options: { graceSeconds?: number }, command) =>
        showKey(command, await keys.rotate(id, options)),
      ),
    );
  keys
    .command("revoke")
    .description("revoke for good: one key, a leaked key by its value, or all")
    .argument("[key]", "the key's name or id")
    .option("--value <key>", "the key itself, or - to read it from standard input")
    .option("--all", "every key that you manage")
    .action(revokeKeys);
  onKey("usage", "show a key's calls by hour, and its quota")
    .option("--hours <count>", "how far back (default: 24)", asNumber)
    .action(withKey(showUsage));
  addImportCommand(keys);
}
