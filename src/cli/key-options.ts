import type { Command } from "commander";
import type { Role } from "../base/access.ts";
import type { KeyPatch, KeywardClient } from "../client/index.ts";
import { asList, asRole } from "./input.ts";
import { cleared, type LimitOptions, metaOption, NONE, quotaOption, rateLimitOption } from "./limit-options.ts";
import { organizationIdOf } from "./names.ts";

export interface KeyOptions extends LimitOptions {
  name?: string;
  description?: string;
  role?: Role;
  scopes?: string[];
  owner?: string;
  organization?: string;
  expires?: string;
  allowedIps?: string[];
  trusted?: boolean;
}

export function withKeyOptions(command: Command): Command {
  return command
    .option("--name <name>", "2 to 256 characters")
    .option("--description <text>", "what the key is for")
    .option("--role <role>", "Consumer, Curator or Administrator", asRole)
    .option("--scopes <names>", "separated by commas", asList)
    .option("--owner <id>", "a profile's id")
    .option("--organization <name>", "an organization's name or id")
    .option("--expires <time>", "2030-01-31 (the end of that day in UTC) or 2030-01-31T12:00:00Z")
    .option("--allowed-ips <ranges>", "addresses and CIDR ranges, separated by commas", asList)
    .addOption(rateLimitOption())
    .addOption(quotaOption())
    .addOption(metaOption())
    .option("--trusted", "free it from the per-address limits and automatic bans")
    .option("--no-trusted", "put it back under them");
}

export async function keyFieldsOf(client: KeywardClient, options: KeyOptions): Promise<KeyPatch> {
  const organization = cleared(options.organization);
  const emptied = (list: string[] | undefined): string[] | undefined => (String(list) === NONE ? [] : list);
  return {
    name: options.name,
    description: cleared(options.description),
    role: options.role,
    scopes: emptied(options.scopes),
    ownerId: options.owner,
    organizationId: organization && (await organizationIdOf(client, organization)),
    expiresAt: cleared(options.expires),
    allowedIps: emptied(options.allowedIps),
    rateLimit: cleared(options.rateLimit),
    quota: cleared(options.quota),
    meta: cleared(options.meta),
    trusted: options.trusted,
  };
}
