import type { Command } from "commander";
import type { KeywardClient, Organization, OrganizationPatch, PortalOptions } from "../client/index.ts";
import { clientFor } from "./connection.ts";
import { asList, asNumber, asRole, confirm, requireChange } from "./input.ts";
import { cleared, type LimitOptions, limitTexts, metaOption, quotaOption, rateLimitOption } from "./limit-options.ts";
import { organizationIdOf, planIdOf, resolving } from "./names.ts";
import { fieldList, firstOf, printable, show, table } from "./output.ts";

interface OrganizationOptions extends LimitOptions {
  name?: string;
  plan?: string;
  externalId?: string;
}

interface ListOptions {
  search?: string;
  plan?: string;
  externalId?: string;
  limit?: number;
}

const withOrganization = resolving(organizationIdOf);

function showOrganization(command: Command, organization: Organization): void {
  show(command, organization, fieldList({ ...organization, ...limitTexts(organization) }));
}

function withOrganizationOptions(command: Command): Command {
  return command
    .option("--plan <name>", "a plan's name or id")
    .option("--external-id <id>", "its id in your own system")
    .addOption(rateLimitOption())
    .addOption(quotaOption())
    .addOption(metaOption());
}

async function fieldsOf(client: KeywardClient, options: OrganizationOptions): Promise<OrganizationPatch> {
  const plan = cleared(options.plan);
  return {
    name: options.name,
    planId: plan && (await planIdOf(client, plan)),
    externalId: cleared(options.externalId),
    rateLimit: cleared(options.rateLimit),
    quota: cleared(options.quota),
    meta: cleared(options.meta),
  };
}

async function list({ plan, limit, ...filter }: ListOptions, command: Command): Promise<void> {
  const client = clientFor(command);
  const planId = plan && (await planIdOf(client, plan));
  const items = await firstOf(client.organizations.list({ ...filter, planId }), limit);
  show(command, items, table(items, ["id", "planId", "enabled", "externalId", "name"], "No organizations."));
}

async function create(name: string, options: OrganizationOptions, command: Command): Promise<void> {
  const client = clientFor(command);
  showOrganization(command, await client.organizations.create({ ...(await fieldsOf(client, options)), name }));
}

const showWithStanding = withOrganization(async ({ organizations }, id, _options, command) => {
  const [organization, standing] = await Promise.all([organizations.get(id), organizations.standing(id)]);
  const { quota, credits, maxKeys } = standing;
  const use = quota && { used: quota.used, remaining: quota.remaining, resetsAt: quota.resetsAt };
  const text = fieldList({ ...organization, ...limitTexts(standing), ...use, credits, maxKeys });
  show(command, { ...organization, standing }, text);
});

const edit = withOrganization(async (client, id, options: OrganizationOptions, command) => {
  requireChange(options);
  showOrganization(command, await client.organizations.update(id, await fieldsOf(client, options)));
});

const remove = withOrganization(async ({ organizations }, id, _options, command) => {
  const { name } = await organizations.get(id);
  await confirm(command, printable(`This deletes ${name}, and revokes its keys for good.`));
  await organizations.delete(id);
  show(command, { deleted: id }, `Deleted ${id}.`);
});

const addCredits = withOrganization(async (client, id, purchase: { amount: number; reference: string }, command) => {
  show(command, await client.organizations.addCredits(id, purchase));
});

const portalLink = withOrganization(async ({ organizations }, id, options: PortalOptions, command) => {
  const link = await organizations.portalLink(id, options);
  show(command, link, printable(link.url));
});

export function addOrganizationCommands(program: Command): void {
  const organizations = program.command("organizations").description("customers: their plans, credits and portal");
  const onOne = (name: string, description: string): Command =>
    organizations.command(name).description(description).argument("<organization>", "its name, id or external id");

  organizations
    .command("list")
    .description("list organizations")
    .option("--search <text>", "part of a name")
    .option("--plan <name>", "only those on this plan")
    .option("--external-id <id>", "only the one with this id in your own system")
    .option("--limit <count>", "stop after this many", asNumber)
    .action(list);
  withOrganizationOptions(organizations.command("create <name>").description("create an organization")).action(create);
  onOne("show", "show it with the limits in force, what is left of its quota, and its credits").action(
    showWithStanding,
  );
  withOrganizationOptions(onOne("edit", 'change the fields given; the value "none" clears one'))
    .option("--name <name>", "its new name")
    .action(edit);
  for (const verb of ["enable", "disable"]) {
    onOne(verb, `${verb} all of its keys at once`).action(
      withOrganization(async (client, id, _options, command) =>
        showOrganization(command, await client.organizations.update(id, { enabled: verb === "enable" })),
      ),
    );
  }
  onOne("delete", "delete it, and revoke its keys").action(remove);
  onOne("credits", "add credits, and show the balance")
    .requiredOption("--amount <units>", "how many", asNumber)
    .requiredOption("--reference <text>", "such as a payment's id; repeating one adds nothing")
    .action(addCredits);
  onOne("portal", "print a link to its portal, which works once, within 15 minutes")
    .option("--return-url <url>", "where the portal's link back to your site leads")
    .option("--role <role>", "of the keys made there: Consumer or Curator (default: Consumer)", asRole)
    .option("--scopes <names>", "of those keys, separated by commas (default: the role's)", asList)
    .option("--read-only", "the customer can look, and change nothing")
    .action(portalLink);
}
