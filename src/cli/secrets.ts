import { randomBytes } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export const SECRETS_FOLDER = ".secrets";
export const PRODUCTION_SECRETS = `${SECRETS_FOLDER}/production.json`;

export type Secrets = Record<"ENCRYPTION_SALT" | "MASTER_KEY" | "SECRETS_KEY", string>;

export function freshSecrets(salt?: string): Secrets {
  const secret = (): string => randomBytes(32).toString("hex");
  return { ENCRYPTION_SALT: salt ?? secret(), MASTER_KEY: secret(), SECRETS_KEY: secret() };
}

/** The text of a new .dev.vars. */
export function developmentSettings(secrets: Secrets): string {
  const setting = ([name, value]: [string, string]): string => {
    // The format has no escapes, and expands \n between double quotes.
    const quote = /^[\w-]+$/.test(value) ? "" : value.includes("'") ? "`" : "'";
    return `${name}=${quote}${value}${quote}`;
  };
  return `# For \`npm start\` only. Production never sees this file.
ENVIRONMENT=development
# Off, so that a call with no key is refused here as it would be in production.
LOCALHOST_BYPASS=false
${Object.entries(secrets).map(setting).join("\n")}
# The API to guard:
# UPSTREAM_URL=http://127.0.0.1:3000
`;
}

/** For its owner's eyes only. Fails rather than replace a file. */
export function writeSecretFile(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text, { flag: "wx", mode: 0o600 });
}

export function writeDeploymentSecrets(project: string, file: string, secrets: Secrets): void {
  const path = join(project, file);
  writeSecretFile(path, `${JSON.stringify(secrets, null, 2)}\n`);
  // The folder hides itself, whatever the project's own .gitignore says.
  writeFileSync(join(dirname(path), ".gitignore"), "\n*\n", { flag: "a" });
}
