import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { SHORTEST_SALT } from "../base/input-limits.ts";
import { placementLines, type TargetOptions, targetOptions } from "./deploy/options.ts";
import { recordSecretOwner } from "./deploy/secret-files.ts";
import { SETTINGS_FILE } from "./dev-vars.ts";
import { InputError, Stopped } from "./failure.ts";
import { printable, show } from "./output.ts";
import { keywardSourceIn, type Manifest, manifestIn, ownFile, ownManifest, sourceFor } from "./package.ts";
import {
  developmentSettings,
  freshSecrets,
  PRODUCTION_SECRETS,
  writeDeploymentSecrets,
  writeSecretFile,
} from "./secrets.ts";

const ENTRY = 'export * from "keyward";\nexport { default } from "keyward";\n';
const IGNORED = ["node_modules/", ".wrangler/", SETTINGS_FILE];

const INSTALL_IF_NEEDED = "npm ls --silent || npm install --no-audit --no-fund --loglevel=error";
const SCRIPTS = {
  prestart: `${INSTALL_IF_NEEDED} && keyward prestart`,
  start: "wrangler dev --ip 127.0.0.1",
  predeploy: INSTALL_IF_NEEDED,
  deploy: "keyward deploy",
};

/** Wrangler would prefer a JSON configuration to ours. */
const MUST_BE_ABSENT = [
  "wrangler.toml",
  "wrangler.json",
  "wrangler.jsonc",
  "src/index.ts",
  SETTINGS_FILE,
  PRODUCTION_SECRETS,
];

function requireRoom(project: string, manifest: Manifest | undefined): void {
  const inTheWay = [
    ...MUST_BE_ABSENT.filter((name) => existsSync(join(project, name))),
    ...Object.keys(SCRIPTS).flatMap((name) => (manifest?.scripts?.[name] ? `the "${name}" script` : [])),
  ];
  if (inTheWay.length === 0) return;
  throw new Stopped(
    `Nothing was written. Already here: ${inTheWay.join(", ")}. Name a new folder: keyward init gateway`,
  );
}

/** Adds to what is there, and changes none of it. */
function completedManifest(
  project: string,
  { d1Location }: TargetOptions,
  found: Manifest = { name: "keyward-deployment", private: true },
): Manifest {
  const own = ownManifest();
  // Wrangler needs Node 22 or later. The `node` package puts such a one on every npm script's path.
  const tools = Object.entries(own.devDependencies ?? {}).filter(
    ([name]) => ["node", "wrangler"].includes(name) && !found.dependencies?.[name],
  );
  return {
    ...found,
    scripts: {
      ...found.scripts,
      ...SCRIPTS,
      ...(d1Location && { deploy: `${SCRIPTS.deploy} --d1-location ${d1Location}` }),
    },
    dependencies: { ...found.dependencies, ...(!keywardSourceIn(found) && { keyward: sourceFor(project) }) },
    devDependencies: { ...Object.fromEntries(tools), ...found.devDependencies },
    allowScripts: { ...own.allowScripts, ...found.allowScripts },
  };
}

function ignoreLocalFiles(project: string): void {
  const path = join(project, ".gitignore");
  const before = existsSync(path) ? readFileSync(path, "utf8") : "";
  const missing = IGNORED.filter((pattern) => !before.split(/\r?\n/).includes(pattern));
  appendFileSync(path, (/(^|\n)$/.test(before) ? "" : "\n") + missing.map((pattern) => `${pattern}\n`).join(""));
}

function wranglerToml({ name = "keyward", placement }: TargetOptions): string {
  const text = ownFile("wrangler.toml")
    .replace(/^migrations_dir = "/m, "$&node_modules/keyward/")
    .replace(/^((?:database_)?name) = "keyward"/gm, `$1 = "${name}"`);
  return placement ? `${text}\n${placementLines(placement).join("\n")}\n` : text;
}

function init(folder: string, options: TargetOptions & { salt?: string }, command: Command): void {
  const salt = options.salt?.trim();
  if (salt !== undefined && (salt.length < SHORTEST_SALT || /\p{Cc}/u.test(salt))) {
    throw new InputError(`The salt must be one line of at least ${SHORTEST_SALT} characters.`);
  }
  if (salt?.includes("'") && salt.includes("`")) {
    throw new InputError("A salt with both ' and ` cannot be written to .dev.vars.");
  }
  const project = resolve(folder);
  const found = manifestIn(project);
  requireRoom(project, found);
  const development = freshSecrets(salt);
  const settings = developmentSettings(development);
  const manifest = completedManifest(project, options, found);

  mkdirSync(join(project, "src"), { recursive: true });
  ignoreLocalFiles(project);
  writeFileSync(join(project, "wrangler.toml"), wranglerToml(options), { flag: "wx" });
  writeFileSync(join(project, "src/index.ts"), ENTRY, { flag: "wx" });
  writeSecretFile(join(project, SETTINGS_FILE), settings);
  writeDeploymentSecrets(project, PRODUCTION_SECRETS, freshSecrets(salt));
  recordSecretOwner(project, PRODUCTION_SECRETS, null);
  writeFileSync(join(project, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);

  const guide = `Wrote a Keyward project in ${printable(project)}. There:

  npm start        runs it at http://127.0.0.1:8787, with the settings in .dev.vars
  npm run deploy   deploys it, with the secrets in ${PRODUCTION_SECRETS}

Put the API to guard in .dev.vars as UPSTREAM_URL. Once Keyward runs, issue a key:

  export KEYWARD_URL=http://127.0.0.1:8787 KEYWARD_API_KEY=${development.MASTER_KEY}
  npx keyward keys create "First key"`;
  show(command, { project, developmentKey: development.MASTER_KEY, productionSecrets: PRODUCTION_SECRETS }, guide);
}

export function addInitCommand(program: Command): void {
  const command = program
    .command("init")
    .description("write a deployable project with fresh secrets; overwrites nothing")
    .argument("[folder]", "where to write it", ".")
    .option("--salt <text>", "an old system's salt, so that its salted hashes can be imported")
    .action(init);
  for (const option of targetOptions()) command.addOption(option);
}
