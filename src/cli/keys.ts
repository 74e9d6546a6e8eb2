import { type Command, Option } from "commander";
import type { IssuedKey, Key, KeyFilter } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { InputError } from "./failure.ts";
import { addImportCommand } from "./import.ts";
import { asNumber, asRole, confirm, secretFrom } from "./input.ts";
import { type KeyOptions, keyFieldsOf, withKeyOptions } from "./key-options.ts";
import { fieldList, show, table } from "./output.ts";

type ListOptions = KeyFilter & { owner?: string; organization?: string; limit?: number };

/** An id is short. Anything longer is probably the key itself, which must stay out of a URL. */
function asId(text: string): string {
  const id = text.trim().replace(/^kw_/, "");
  if (id.length <= 16) return id;
  throw new InputError(
    "That is not a key's id; `keyward keys list` shows ids. To revoke a key by its value, use --value.",
  );
}

function showIssued(command: Command, issued: IssuedKey): void {
  const { key, ...record } = issued;
  show(command, issued, `${fieldList(record)}\n\nThe key, which cannot be shown again:\n${key}`);
}

async function listKeys({ owner, organization, limit, ...filter }: ListOptions, command: Command): Promise<void> {
  const keys: Key[] = [];
  for await (const key of clientFor(command).keys.list({ ...filter, ownerId: owner, organizationId: organization })) {
    if (keys.length >= (limit ?? Number.POSITIVE_INFINITY)) break;
    keys.push(key);
  }
  show(
    command,
    keys,
    table(keys, ["id", "status", "role", "expiresAt", "lastUsedAt", "createdByName", "name"], "No keys."),
  );
}

async function createKey(given: string | undefined, options: KeyOptions, command: Command): Promise<void> {
  const name = given ?? options.name;
  if (name === undefined) throw new InputError('Give the key a name: keyward keys create "Mobile app"');
  const fields = keyFieldsOf(options);
  // The route reads an empty list as "the default", which for an Administrator is every scope.
  if (fields.scopes?.length === 0) throw new InputError("Name some scopes, or leave --scopes out for the role's.");
  showIssued(command, await clientFor(command).keys.create({ ...fields, name }));
}

async function editKey(id: string, options: KeyOptions, command: Command): Promise<void> {
  if (Object.keys(options).length === 0) throw new InputError("Give an option that says what to change.");
  show(command, await clientFor(command).keys.update(id, keyFieldsOf(options)));
}

async function revokeKeys(
  id: string | undefined,
  options: { all?: true; value?: string },
  command: Command,
): Promise<void> {
  if (Object.keys(options).length + (id === undefined ? 0 : 1) !== 1) {
    throw new InputError("Give exactly one of an id, --value and --all.");
  }
  const { keys } = clientFor(command);
  if (options.all) {
    await confirm(command, "This revokes every key for good, the one in use included unless it is the bootstrap key.");
    const result = await keys.revokeAll("all");
    return show(command, result, `Revoked ${result.revoked}.`);
  }
  if (id !== undefined) await keys.revoke(id);
  const revokedId = id ?? (await keys.revokeByValue(await secretFrom(options.value))).id;
  show(command, { revoked: 1, id: revokedId }, `Revoked ${revokedId}.`);
}

async function showUsage(id: string, options: { hours?: number }, command: Command): Promise<void> {
  const usage = await clientFor(command).keys.usage(id, options);
  const { hours, ...totals } = usage;
  show(command, usage, `${fieldList(totals)}\n\n${table(hours, ["hour", "allowed", "refused"], "No calls.")}`);
}

export function addKeyCommands(program: Command): void {
  const keys = program.command("keys").description("create, list, edit, rotate, revoke and import keys");
  const onKey = (name: string, description: string): Command =>
    keys.command(name).description(description).argument("<id>", "the key's id", asId);

  keys
    .command("list")
    .description("list keys, newest first")
    .option("--search <text>", "part of a name, or the start of a prefix")
    .addOption(new Option("--status <status>").choices(["active", "disabled", "expired", "revoked"]))
    .option("--role <role>", "only this role", asRole)
    .option("--owner <id>", "only this profile's")
    .option("--organization <id>", "only this organization's")
    .option("--sort <field>", "createdAt, name, expiresAt or lastUsedAt; a leading - sorts downwards")
    .option("--limit <count>", "stop after this many", asNumber)
    .action(listKeys);
  withKeyOptions(keys.command("create [name]").description("create a key and show it, once")).action(createKey);
  onKey("show", "show a key's record").action(async (id: string, _options, command: Command) =>
    show(command, await clientFor(command).keys.get(id)),
  );
  withKeyOptions(onKey("edit", 'change the fields given; the value "none" clears one')).action(editKey);
  for (const verb of ["enable", "disable"]) {
    onKey(verb, `${verb} a key`).action(async (id: string, _options, command: Command) =>
      show(command, await clientFor(command).keys.update(id, { enabled: verb === "enable" })),
    );
  }
  onKey("rotate", "give a key a new secret")
    .option("--grace-seconds <seconds>", "how long the old secret still works (default: 0)", asNumber)
    .action(async (id: string, options: { graceSeconds?: number }, command: Command) =>
      showIssued(command, await clientFor(command).keys.rotate(id, options)),
    );
  keys
    .command("revoke")
    .description("revoke for good: one key, a leaked key by its value, or all")
    .argument("[id]", "the key's id", asId)
    .option("--value <key>", "the key itself, or - to read it from standard input")
    .option("--all", "every key that you manage")
    .action(revokeKeys);
  onKey("usage", "show a key's calls by hour, and its quota")
    .option("--hours <count>", "how far back (default: 24)", asNumber)
    .action(showUsage);
  addImportCommand(keys);
}
