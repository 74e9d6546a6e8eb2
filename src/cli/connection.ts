import { type Command, Option } from "commander";
import { createClient, type KeywardClient } from "../client/index.ts";
import { InputError } from "./failure.ts";
import { note, show } from "./output.ts";

/** Long enough to wait out a rate limit with a window of some minutes. */
const MAX_WAIT_SECONDS = 600;

export function addConnectionOptions(program: Command): void {
  program
    .addOption(new Option("--url <url>", "where Keyward answers").env("KEYWARD_URL"))
    .addOption(new Option("--api-key <key>", "an Administrator key").env("KEYWARD_API_KEY"))
    .addOption(new Option("--api_key <key>").hideHelp())
    .addOption(new Option("--key-header <name>", "if API_KEY_HEADER is not X-API-Key").env("KEYWARD_KEY_HEADER"))
    .option("--allow-http", "send the key over plain HTTP to another machine");
}

/** The last is the name that Pangeo Forge's scripts already set. */
export function keyGivenTo(command: Command): string | undefined {
  const { api_key, apiKey } = command.optsWithGlobals();
  return api_key || apiKey || process.env.PANGEO_FORGE_API_KEY;
}

export function clientFor(command: Command, timeoutMs?: number): KeywardClient {
  const { url, keyHeader, allowHttp } = command.optsWithGlobals();
  if (!url) throw new InputError("Say where Keyward answers, with --url or KEYWARD_URL.");
  const key = keyGivenTo(command);
  if (!key) throw new InputError("Give a key, with --api-key or KEYWARD_API_KEY.");
  return createClient({
    url: url.trim(),
    apiKey: key,
    keyHeader: keyHeader || undefined,
    allowHttp,
    timeoutMs,
    maxWaitSeconds: MAX_WAIT_SECONDS,
    onWait: (seconds, { code }) => note(`Waiting ${seconds} s (${code}).`),
  });
}

export function addIdentityCommands(program: Command): void {
  const whoami = program.command("whoami").description("show the role and scopes of the key in use");
  whoami.action(async () => show(whoami, await clientFor(whoami).whoami()));
  const me = program.command("me").description("show the plan, quota and credits of the key in use");
  me.action(async () => show(me, await clientFor(me).me()));
}
