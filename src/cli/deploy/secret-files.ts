// Which file in .secrets/ belongs to which deployment.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../failure.ts";
import { PRODUCTION_SECRETS, SECRETS_FOLDER } from "../secrets.ts";

const SECRET_OWNERS = `${SECRETS_FOLDER}/.uploads.json`;

/** For each file of secrets, the "account/worker" that it was uploaded to, or null while it is unused. */
function readSecretOwners(project: string): Record<string, string | null> {
  const path = join(project, SECRET_OWNERS);
  try {
    return existsSync(path) ? JSON.parse(readFileSync(path, "utf8")) : {};
  } catch {
    throw new InputError(`${path} is not valid JSON.`);
  }
}

export function recordSecretOwner(project: string, file: string, owner: string | null): void {
  const owners = { ...readSecretOwners(project), [file]: owner };
  writeFileSync(join(project, SECRET_OWNERS), `${JSON.stringify(owners, null, 2)}\n`);
}

export interface Deployment {
  accountId: string;
  name: string;
  /** It is the Worker that wrangler.toml names. */
  isConfigured: boolean;
}

const ownerName = ({ accountId, name }: Deployment): string => `${accountId}/${name}`;

/** The first of this deployment's possible files that was not uploaded to another. It may not exist yet. */
export async function secretsFileFor(deployment: Deployment, wasRenamed: () => Promise<boolean>): Promise<string> {
  const { accountId, name, isConfigured } = deployment;
  const owners = readSecretOwners(".");
  const isFree = (file: string): boolean => !owners[file] || owners[file] === ownerName(deployment);
  // Release 0.1.0 kept no record of its uploads.
  const unrecorded = existsSync(PRODUCTION_SECRETS) && owners[PRODUCTION_SECRETS] === undefined;
  if (isConfigured && isFree(PRODUCTION_SECRETS) && !(unrecorded && (await wasRenamed()))) return PRODUCTION_SECRETS;
  const byName = `${SECRETS_FOLDER}/${name}.json`;
  return byName !== PRODUCTION_SECRETS && isFree(byName) ? byName : `${SECRETS_FOLDER}/${name}.${accountId}.json`;
}

export function claimSecretsFile(file: string, deployment: Deployment): void {
  recordSecretOwner(".", file, ownerName(deployment));
}
