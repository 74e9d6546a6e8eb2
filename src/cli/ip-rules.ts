import { Argument, type Command } from "commander";
import type { Force, IpRule } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { confirm } from "./input.ts";
import { printable, show, table } from "./output.ts";

export function addIpRuleCommands(program: Command): void {
  const rules = program.command("ip-rules").description("allow and deny addresses and ranges");
  const change = (usage: string, description: string): Command =>
    rules.command(usage).description(description).option("--force", "even if this shuts you out");

  rules
    .command("list")
    .description("list the stored rules")
    .action(async () => {
      const items = await clientFor(rules).ipRules.list().all();
      show(rules, items, table(items, ["id", "action", "cidr", "enabled", "description"], "No rules."));
    });
  change("add", "add a rule; a deny always wins")
    .addArgument(new Argument("<action>").choices(["allow", "deny"]))
    .argument("<cidr>", "an address or a range")
    .option("--description <text>", "why the rule is there")
    .action(
      async (action: IpRule["action"], cidr: string, { force, description }: Force & { description?: string }) => {
        const { ipRules } = clientFor(rules);
        if (/\/0+$/.test(cidr.trim())) await confirm(rules, `This will ${action} every address of its family.`);
        show(rules, await ipRules.create({ action, cidr, description }, { force }));
      },
    );
  for (const verb of ["enable", "disable"]) {
    change(`${verb} <id>`, `${verb} a rule`).action(async (id: string, force: Force) =>
      show(rules, await clientFor(rules).ipRules.update(id, { enabled: verb === "enable" }, force)),
    );
  }
  change("remove <id>", "remove a rule").action(async (id: string, force: Force) => {
    await clientFor(rules).ipRules.delete(id, force);
    show(rules, { removed: id }, printable(`Removed ${id}.`));
  });
  rules
    .command("check <ip>")
    .description("show the verdict on an address, and the deciding rule")
    .action(async (ip: string) => show(rules, await clientFor(rules).ipRules.check(ip)));
}
