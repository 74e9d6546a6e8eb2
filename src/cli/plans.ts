import type { Command } from "commander";
import type { Plan, PlanFields } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { InputError, Stopped } from "./failure.ts";
import { requireChange } from "./input.ts";
import {
  cleared,
  type LimitOptions,
  limitTexts,
  NONE,
  type OrNone,
  orNone,
  quotaOption,
  rateLimitOption,
} from "./limit-options.ts";
import { findPlan } from "./names.ts";
import { fieldList, show, table } from "./output.ts";

interface PlanOptions extends LimitOptions {
  name?: string;
  maxKeys?: OrNone<number>;
}

const readable = (plan: Plan) => ({ ...plan, ...limitTexts(plan) });

function showPlan(command: Command, plan: Plan): void {
  show(command, plan, fieldList(readable(plan)));
}

function withPlanOptions(command: Command): Command {
  const readCount = (text: string): number | undefined => (/^\d+$/.test(text) ? Number(text) : undefined);
  return command
    .option("--name <name>", "as customers see it")
    .addOption(rateLimitOption())
    .addOption(quotaOption())
    .option("--max-keys <count>", "how many unrevoked keys an organization may have", orNone(readCount, "5"));
}

function planFieldsOf({ name, rateLimit, quota, maxKeys }: PlanOptions & { name: string }): PlanFields {
  if (!rateLimit || rateLimit === NONE) throw new InputError("A plan needs a rate limit, such as --rate-limit 600/60.");
  return { name, rateLimit, quota: cleared(quota), maxKeys: cleared(maxKeys) };
}

async function createPlan(id: string, options: PlanOptions, command: Command): Promise<void> {
  const fields = planFieldsOf({ name: id, ...options });
  const { plans } = clientFor(command);
  // The route would replace it, for every customer on it.
  if ((await plans.list().all()).some((plan) => plan.id === id)) {
    throw new Stopped(`The plan ${id} already exists. Change it with \`keyward plans edit\`.`);
  }
  showPlan(command, await plans.set(id, fields));
}

async function editPlan(given: string, options: PlanOptions, command: Command): Promise<void> {
  requireChange(options);
  const client = clientFor(command);
  const { id, name, rateLimit, quota, maxKeys } = await findPlan(client, given);
  const fields = planFieldsOf({ name, rateLimit, quota: quota ?? NONE, maxKeys: maxKeys ?? NONE, ...options });
  showPlan(command, await client.plans.set(id, fields));
}

export function addPlanCommands(program: Command): void {
  const plans = program.command("plans").description("the limits and quotas that customers' keys share");
  const onPlan = (name: string, description: string): Command =>
    plans.command(name).description(description).argument("<plan>", "the plan's name or id");

  plans
    .command("list")
    .description("list the plans")
    .action(async () => {
      const items = await clientFor(plans).plans.list().all();
      show(plans, items, table(items.map(readable), ["id", "rateLimit", "quota", "maxKeys", "name"], "No plans."));
    });
  withPlanOptions(
    plans.command("create").description("create a plan").argument("<id>", "of your choosing, such as pro"),
  ).action(createPlan);
  onPlan("show", "show a plan").action(async (given: string) =>
    showPlan(plans, await findPlan(clientFor(plans), given)),
  );
  withPlanOptions(onPlan("edit", 'change the fields given, for everyone on it; "none" clears one')).action(editPlan);
  onPlan("delete", "delete a plan that no organization or rule names").action(async (given: string) => {
    const client = clientFor(plans);
    const { id } = await findPlan(client, given);
    await client.plans.delete(id);
    show(plans, { deleted: id }, `Deleted ${id}.`);
  });
}
