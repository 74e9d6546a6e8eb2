import type { Command } from "commander";
import type { Policy } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { confirm, readJsonFile } from "./input.ts";
import { note, show, toJson } from "./output.ts";

export function addPolicyCommands(program: Command): void {
  const policy = program.command("policy").description("read and replace the gateway's policy");
  policy
    .command("get")
    .description("print the policy as JSON, ready to edit; its ETag goes to standard error")
    .action(async () => {
      const stored = await clientFor(policy).policy.get();
      note(`ETag: ${stored.etag}`);
      console.log(toJson(stored.policy));
    });
  policy
    .command("set")
    .description("replace the whole policy")
    .argument("<file>", "JSON, or - for standard input")
    .option("--if-match <etag>", "only if nobody has changed it since `policy get`")
    .action(async (path: string, options: { ifMatch?: string }) => {
      const client = clientFor(policy);
      // Keyward validates it.
      const document = (await readJsonFile(path)) as Policy;
      await confirm(policy, "This replaces the whole policy, for every request from now on.");
      const stored = await client.policy.set(document, options);
      show(policy, stored, `Saved. Rules: ${stored.policy.rules.length}. ETag: ${stored.etag}`);
    });
}
