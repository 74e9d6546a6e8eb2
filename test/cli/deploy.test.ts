import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseEnv } from "node:util";
import { describe, expect, it } from "vitest";
import { unstable_readConfig } from "wrangler";
import { offlineWrangler } from "../support/node/cloudflare.ts";
import { keyward, ROOT, run, succeed } from "../support/node/command.ts";
import { deploy, scratchFolder, serveOnLoopback } from "../support/node/deployment.ts";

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
    const { origin } = await serveOnLoopback((_, response) => response.writeHead(500).end());
    expect(await succeed(keyward(["deploy", "--dry-run"], { cwd: ROOT, env: offlineWrangler(origin) }))).toMatch(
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

  it("makes a project whose npm start first converts a UTF-16 .dev.vars", async () => {
    const { cwd, read } = installed();
    await succeed(keyward(["init"], { cwd }));
    const settings = read(".dev.vars");
    writeFileSync(join(cwd, ".dev.vars"), `\ufeff${settings}`, "utf16le");
    const [, command] = /&& keyward (\w+)$/.exec(JSON.parse(read("package.json")).scripts.prestart);
    await succeed(keyward([command], { cwd }));
    expect(read(".dev.vars")).toBe(settings);
  });

  it("writes the name and the placement that it is given, and refuses ones that wrangler would not take", async () => {
    const { cwd, read } = installed();
    for (const flag of ["--name", "--d1-location", "--placement"]) {
      expect((await keyward(["init", flag, 'Mars"'], { cwd })).code).toBe(2);
    }
    await succeed(keyward(["init", "--name", "shop", "--d1-location", "oc", "--placement", "gcp:us-east4"], { cwd }));
    expect(unstable_readConfig({ config: join(cwd, "wrangler.toml") })).toMatchObject({
      name: "shop",
      d1_databases: [{ database_name: "shop" }],
      placement: { region: "gcp:us-east4" },
    });
    expect(JSON.parse(read("package.json")).scripts.deploy).toBe("keyward deploy --d1-location oc");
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
