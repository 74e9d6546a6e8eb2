import type { Command } from "commander";
import type { Force, NewBan } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { asNumber } from "./input.ts";
import { printable, show, table } from "./output.ts";

export function addBanCommands(program: Command): void {
  const bans = program.command("bans").description("list, add and lift bans");
  bans
    .command("list")
    .description("list the bans in force")
    .action(async () => {
      const items = await clientFor(bans).bans.list().all();
      show(bans, items, table(items, ["ip", "bannedUntil", "failedAttempts", "source", "reason"], "No bans."));
    });
  bans
    .command("add <ip>")
    .description("ban an address, or an IPv6 address's /64")
    .option("--minutes <count>", "default: the length of an automatic ban", asNumber)
    .option("--reason <text>", "shown in the list and the audit log")
    .option("--force", "even if it is your own address")
    .action(async (ip: string, { force, ...ban }: Omit<NewBan, "ip"> & Force) =>
      show(bans, await clientFor(bans).bans.add({ ip, ...ban }, { force })),
    );
  bans
    .command("lift <ip>")
    .description("lift a ban and clear its strikes")
    .action(async (ip: string) => {
      await clientFor(bans).bans.lift(ip);
      show(bans, { lifted: ip }, printable(`${ip} is not banned now.`));
    });
}
