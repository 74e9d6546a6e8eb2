import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseEnv } from "node:util";
import { describe, expect, it } from "vitest";
import { unstable_readConfig } from "wrangler";
import { keyward, ROOT, run, succeed } from "../support/node/command.ts";
import { deploy, scratchFolder } from "../support/node/deployment.ts";

const SECRETS_FILE = ".secrets/production.json";

function folderWith(files) {
  const cwd = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  }
  return { cwd, read: (name) => readFileSync(join(cwd, name), "utf8") };
}

describe("the configuration", () => {
  it("has no ids to paste, keeps dashboard variables, and exposes no preview or query string", () => {
    const config = unstable_readConfig({ config: join(ROOT, "wrangler.toml") });
    expect(config).toMatchObject({
      keep_vars: true,
      preview_urls: false,
      observability: { redact_query_string: true, logs: { invocation_logs: false } },
    });
    // A variable here would overwrite the dashboard's, and a missing service would fail the deploy.
    expect([config.vars, config.services ?? []]).toEqual([{}, []]);
    expect([...config.d1_databases, ...config.kv_namespaces].map((found) => found.database_id ?? found.id)).toEqual([
      undefined,
      undefined,
    ]);
  });

  it("has the Deploy button ask for described secrets that are enough to serve, with no example values", async () => {
    const asked = parseEnv(readFileSync(join(ROOT, ".dev.vars.example"), "utf8"));
    const { bindings } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).cloudflare;
    expect(asked).toEqual({ ENCRYPTION_SALT: "", MASTER_KEY: "", SECRETS_KEY: "" });
    for (const name of Object.keys(asked)) expect(bindings[name].description).toMatch(/random characters/);
    expect((await (await deploy(asked)).call("/health")).outcome).toBe("503 misconfigured");
  });

  it("passes wrangler's dry run by way of the deploy command", async () => {
    expect(await succeed(keyward(["deploy", "--dry-run"], { cwd: ROOT }))).toMatch(
      /KEYWARD_LIMITER[\s\S]*--dry-run: exiting now/,
    );
  });
});

describe("keyward init", () => {
  const MANIFEST = { name: "mine", scripts: { test: "true" }, dependencies: { keyward: "file:keyward.tgz" } };
  const installed = (files) => folderWith({ "package.json": JSON.stringify(MANIFEST), ...files });

  it("adds to what is there, with secrets that are fresh, private and ignored by git", async () => {
    const { cwd, read } = installed({ ".gitignore": "coverage" });
    const output = await succeed(keyward(["init"], { cwd }));
    expect(JSON.parse(read("package.json"))).toMatchObject(MANIFEST);
    const production = JSON.parse(read(SECRETS_FILE));
    const development = parseEnv(read(".dev.vars"));
    expect(new Set(Object.keys(production).flatMap((name) => [production[name], development[name]])).size).toBe(6);
    expect(output).not.toContain(production.MASTER_KEY);
    for (const name of [SECRETS_FILE, ".dev.vars"]) expect(statSync(join(cwd, name)).mode & 0o077).toBe(0);
    writeFileSync(join(cwd, "coverage"), "");
    const untracked = await succeed(run("sh", ["-c", "git init -q && git ls-files -o --exclude-standard"], { cwd }));
    expect(untracked.trim().split("\n")).toEqual([".gitignore", "package.json", "src/index.ts", "wrangler.toml"]);
    expect(await (await deploy(production)).whoami(production.MASTER_KEY)).toBe("200");
  });

  it("keeps an old system's salt exactly, and refuses a short one", async () => {
    const { cwd, read } = installed();
    expect((await keyward(["init", "--salt", "short"], { cwd })).code).toBe(2);
    const salt = `it's $HOME # "salty" \\n`;
    await succeed(keyward(["init", "--salt", salt], { cwd }));
    expect([parseEnv(read(".dev.vars")).ENCRYPTION_SALT, JSON.parse(read(SECRETS_FILE)).ENCRYPTION_SALT]).toEqual([
      salt,
      salt,
    ]);
  });

  it.each([
    [".dev.vars", "mine", /\.dev\.vars/],
    ["wrangler.jsonc", "{}", /wrangler\.jsonc/],
    ["package.json", '{"scripts":{"start":"node ."}}', /"start" script/],
  ])("writes nothing when %s is in the way", async (name, content, complaint) => {
    const { cwd, read } = folderWith({ [name]: content });
    expect(await keyward(["init"], { cwd })).toMatchObject({ code: 1, stderr: expect.stringMatching(complaint) });
    expect([readdirSync(cwd), read(name)]).toEqual([[name], content]);
  });
});

// Cloudflare is out of reach of a test, so a stand-in for wrangler answers `secret list` and notes each deploy.
describe("keyward deploy", () => {
  const NEW_WORKER = `console.error('✘ [ERROR] Worker "keyward" not found.'); process.exit(1)`;
  const holding = (...names) =>
    `console.log(JSON.stringify(${JSON.stringify(names)}.map((name) => ({ name })), null, 2))`;
  const UPLOAD = `deploy --secrets-file ${SECRETS_FILE}`;

  async function deployWith(secretList, { files, env } = {}) {
    const { cwd, read } = folderWith({
      deployed: "",
      "node_modules/wrangler/package.json": "{}",
      "node_modules/wrangler/bin/wrangler.js": `const words = process.argv.slice(2);
        if (words[0] === "secret") { ${secretList} } else require("fs").appendFileSync("deployed", words.join(" "));`,
      ...files,
    });
    const result = await keyward(["deploy"], { cwd, env });
    return {
      ...result,
      deployed: read("deployed"),
      secrets: existsSync(join(cwd, SECRETS_FILE)) && read(SECRETS_FILE),
    };
  }

  it("knows the installed wrangler's words for a new Worker", () => {
    const source = readFileSync(join(ROOT, "node_modules/wrangler/wrangler-dist/cli.js"), "utf8");
    expect(/`Worker "\$\{scriptName\}".* not found\..*secret list worker not found/.test(source)).toBe(true);
  });

  it("makes secrets for a new Worker, uploads them, and prints none", async () => {
    const { deployed, secrets, stdout, stderr } = await deployWith(NEW_WORKER);
    expect([deployed, Object.keys(JSON.parse(secrets))]).toEqual([
      UPLOAD,
      ["ENCRYPTION_SALT", "MASTER_KEY", "SECRETS_KEY"],
    ]);
    expect(stdout + stderr).not.toMatch(/[0-9a-f]{64}/);
  });

  it("uploads init's secrets to a Worker that has none, and never over a Worker's own", async () => {
    const files = { [SECRETS_FILE]: "{}" };
    expect(await deployWith(holding(), { files })).toMatchObject({ deployed: UPLOAD, secrets: "{}" });
    expect(await deployWith(holding("ENCRYPTION_SALT"), { files })).toMatchObject({ code: 0, deployed: "deploy" });
  });

  it("makes no secrets on a build machine", async () => {
    expect(await deployWith(NEW_WORKER, { env: { WORKERS_CI: "1" } })).toMatchObject({
      deployed: "deploy",
      secrets: false,
    });
  });

  it.each(['console.error("Not signed in"); process.exit(1)', 'console.log("Something new")'])(
    "deploys nothing when it cannot tell what the Worker holds: %s",
    async (secretList) => {
      expect(await deployWith(secretList)).toMatchObject({ code: 1, deployed: "", secrets: false });
    },
  );
});
