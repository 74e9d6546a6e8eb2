import { createHash } from "node:crypto";
import { type Command, Option } from "commander";
import { InputError } from "./failure.ts";
import { secretFrom } from "./input.ts";
import { show } from "./output.ts";

export function addHashCommand(program: Command): void {
  program
    .command("hash")
    .description("print a key's digest, for ADMIN_API_KEY_SHA256 or an import file")
    .argument("[key]", "default: standard input")
    .addOption(new Option("--salt <text>", "the deployment's salt").env("ENCRYPTION_SALT"))
    .option("--unsalted", "of the key alone: the import scheme sha256")
    .action(async (key: string | undefined, options: { salt?: string; unsalted?: true }, command: Command) => {
      const salt = options.unsalted ? "" : options.salt?.trim();
      if (!salt && !options.unsalted)
        throw new InputError("Give the salt, with --salt or ENCRYPTION_SALT, or add --unsalted.");
      const hash = createHash("sha256")
        .update(`${salt}${await secretFrom(key)}`)
        .digest("hex");
      show(command, { hash, scheme: salt ? "salted-sha256" : "sha256" }, hash);
    });
}
