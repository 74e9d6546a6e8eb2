import { type Command, InvalidArgumentError, Option } from "commander";
import { MINUTE } from "../base/time.ts";
import type { UsageFilter } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { InputError } from "./failure.ts";
import { organizationIdOf } from "./names.ts";
import { printable, show, table } from "./output.ts";

type Dates = Pick<UsageFilter, "from" | "to">;
type UsageOptions = Omit<UsageFilter, "organizationId"> & { month?: Dates; organization?: string; csv?: true };

/** A year by day for thousands of customers is one long download. */
const TIMEOUT_MS = 10 * MINUTE;
const SPLIT_COLUMNS = { day: "date", key: "keyId" } as const;

function asMonth(text: string): Dates {
  const [, year, month] = /^(\d{4})-(0[1-9]|1[0-2])$/.exec(text) ?? [];
  if (!year) throw new InvalidArgumentError("Write it like 2030-01.");
  return { from: `${text}-01`, to: `${text}-${new Date(Date.UTC(Number(year), Number(month), 0)).getUTCDate()}` };
}

async function showUsage({ month, organization, csv, ...given }: UsageOptions, command: Command): Promise<void> {
  if (csv && command.optsWithGlobals().json) throw new InputError("Give --csv or --json, not both.");
  const client = clientFor(command, TIMEOUT_MS);
  const filter = { ...given, ...month, organizationId: organization && (await organizationIdOf(client, organization)) };
  if (csv) {
    const text = await client.usageCsv(filter);
    // A file gets the exact names. A terminal would obey their control characters.
    process.stdout.write(process.stdout.isTTY ? text.split("\r\n").map(printable).join("\n") : text);
    return;
  }
  const lines = await client.usage(filter).all();
  const split = given.groupBy ? [SPLIT_COLUMNS[given.groupBy]] : [];
  show(
    command,
    lines,
    table(lines, ["organizationId", ...split, "requests", "units", "externalId", "organizationName"], "No usage."),
  );
}

export function addUsageCommand(program: Command): void {
  program
    .command("usage")
    .description("show what each organization was charged; by default, this month so far")
    .addOption(new Option("--month <month>", "such as 2030-01").argParser(asMonth).conflicts(["from", "to"]))
    .option("--from <date>", "the first UTC date, such as 2030-01-01")
    .option("--to <date>", "the last UTC date, included")
    .option("--organization <name>", "only this organization")
    .addOption(new Option("--group-by <part>", "a line for each").choices(Object.keys(SPLIT_COLUMNS)))
    .option("--csv", "print CSV")
    .action(showUsage);
}
