// `keyward deploy` with the real wrangler, against a stand-in for Cloudflare's API on loopback.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { cloudflareStandIn, refuse } from "../support/node/cloudflare.ts";
import { CLI, cleanEnvironment, keyward, ROOT, run, succeed } from "../support/node/command.ts";
import { scratchFolder } from "../support/node/deployment.ts";

async function project({ accounts, init = [] } = {}) {
  const cloudflare = await cloudflareStandIn(accounts);
  const cwd = scratchFolder();
  const at = (name) => join(cwd, name);
  writeFileSync(at("package.json"), JSON.stringify({ dependencies: { keyward: "file:keyward.tgz" } }));
  await succeed(keyward(["init", ...init], { cwd }));
  symlinkSync(join(ROOT, "node_modules"), at("node_modules"));
  // What is uploaded is never run, so it need not be Keyward, which takes longer to bundle.
  const classes = [...readFileSync(at("wrangler.toml"), "utf8").matchAll(/^\[exports\.(\w+)/gm)];
  writeFileSync(
    at("src/index.ts"),
    `${classes.map(([, name]) => `export class ${name} {}`).join("")}export default {}`,
  );
  return {
    cloudflare,
    account: cloudflare.account,
    cwd,
    at,
    deploy: (words = [], env = {}) => keyward(["deploy", ...words], { cwd, env: { ...cloudflare.env, ...env } }),
    editConfig: (from, to) =>
      writeFileSync(at("wrangler.toml"), readFileSync(at("wrangler.toml"), "utf8").replace(from, to)),
    secretsIn: (name) => JSON.parse(readFileSync(at(`.secrets/${name}.json`), "utf8")),
  };
}

/** What makes one deployment another. */
function resourcesOf(account, name) {
  const { bindings } = account.workers[name];
  const bound = (wanted) => bindings.find((binding) => binding.name === wanted);
  return {
    database: account.databases.find(({ uuid }) => uuid === bound("KEYWARD_DB").database_id).name,
    namespace: account.namespaces.find(({ id }) => id === bound("KEYWARD_KV").namespace_id).title,
    ...Object.fromEntries(bindings.filter(({ type }) => type === "secret_text").map(({ name, text }) => [name, text])),
  };
}

const shared = (left, right) => Object.values(left).filter((value) => Object.values(right).includes(value));

it("a first deploy uploads init's secrets, and a redeploy keeps what the dashboard changed", async () => {
  const { account, cwd, deploy, secretsIn } = await project();
  const first = await deploy();
  expect(first.stderr).toContain("MASTER_KEY in .secrets/production.json");
  expect(first.stdout + first.stderr).not.toMatch(/[0-9a-f]{64}|a-token/);
  const resources = { database: "keyward", namespace: "keyward-keyward-kv", ...secretsIn("production") };
  expect(resourcesOf(account, "keyward")).toEqual(resources);
  const worker = account.workers.keyward;
  expect(worker.workersDev).toBe(true);

  const added = [
    { type: "service", name: "UPSTREAM", service: "orders", entrypoint: "Api" },
    { type: "plain_text", name: "LOG_LEVEL", text: "warn" },
  ];
  worker.bindings.push(...added);
  Object.assign(worker, { workersDev: false, source: "dash" });
  worker.bindings.find(({ name }) => name === "MASTER_KEY").text = "changed";
  account.databases[0].name = "renamed";
  const second = await deploy();
  // Wrangler lists the dashboard's variables among what it would override, and keeps them.
  expect(second, second.stderr).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/differs from the remote.*LOG_LEVEL/s),
  });
  expect(worker).toMatchObject({ uploads: 2, workersDev: false, bindings: expect.arrayContaining(added) });
  expect(resourcesOf(account, "keyward")).toEqual({ ...resources, database: "renamed", MASTER_KEY: "changed" });
  expect(readdirSync(cwd).filter((name) => name.endsWith(".toml"))).toEqual(["wrangler.toml"]);
});

it("a second name shares nothing with the first, even when wrangler.toml has ids and routes", async () => {
  const { account, deploy, editConfig, secretsIn } = await project();
  await succeed(deploy());
  const production = resourcesOf(account, "keyward");
  editConfig('binding = "KEYWARD_DB"', `$&\ndatabase_id = "${account.databases[0].uuid}"`);
  editConfig('binding = "KEYWARD_KV"', `$&\nid = "${account.namespaces[0].id}"`);
  editConfig(/^/, 'routes = [{ pattern = "api.example.com/*", zone_id = "zone" }]\n');

  for (const uploads of [1, 2]) {
    await succeed(deploy(["--name", "staging"]));
    expect(account.workers.staging).toMatchObject({ uploads, routes: [] });
    const staging = resourcesOf(account, "staging");
    expect(staging).toEqual({
      database: "staging-keyward-db",
      namespace: "staging-keyward-kv",
      ...secretsIn("staging"),
    });
    expect(shared(staging, production)).toEqual([]);
  }
  expect([resourcesOf(account, "keyward"), account.workers.keyward.uploads]).toEqual([production, 1]);
});

it.each(["today", "release 0.1.0"])("a name changed in the wrangler.toml of %s is a new deployment", async (age) => {
  const { account, at, deploy, editConfig } = await project();
  await succeed(deploy());
  if (age !== "today") rmSync(at(".secrets/.uploads.json"));
  editConfig('name = "keyward"', 'name = "production"');
  await succeed(deploy());
  expect(Object.keys(resourcesOf(account, "production"))).toHaveLength(5);
  expect(shared(resourcesOf(account, "production"), resourcesOf(account, "keyward"))).toEqual([]);
});

it("a second name that release 0.1.0 attached to the first one's database keeps it", async () => {
  const { account, cloudflare, cwd, deploy } = await project();
  const wrangler = [join(ROOT, "node_modules/wrangler/bin/wrangler.js"), "deploy", "--name", "staging"];
  await succeed(
    run(process.execPath, [...wrangler, "--secrets-file", ".secrets/production.json"], { cwd, env: cloudflare.env }),
  );
  const before = resourcesOf(account, "staging");
  await succeed(deploy(["--name", "staging"]));
  expect([before.database, resourcesOf(account, "staging"), account.databases.length]).toEqual(["keyward", before, 1]);
});

it("with two accounts it says how to choose, and each account gets its own secrets", async () => {
  const { cloudflare, at, deploy } = await project({ accounts: ["Personal", "Work"] });
  const [personal, work] = cloudflare.accounts;
  const { code, stderr } = await deploy();
  expect([code, personal.databases, work.databases]).toEqual([1, [], []]);
  expect(stderr).toMatch(new RegExp(`--account ID.*${personal.id}  Personal.*${work.id}  Work`, "s"));

  writeFileSync(at(".env"), `CLOUDFLARE_ACCOUNT_ID=${work.id}\n`);
  await succeed(deploy());
  expect(personal.workers).toEqual({});
  await succeed(deploy(["--account", personal.id]));
  expect(shared(resourcesOf(personal, "keyward"), resourcesOf(work, "keyward"))).toEqual([
    "keyward",
    "keyward-keyward-kv",
  ]);
});

it("a declined prompt is a failure", async () => {
  const { account, cloudflare, cwd, deploy } = await project();
  await succeed(deploy());
  account.workers.keyward.source = "api";
  // `script` gives the command a terminal, without which wrangler asks nothing.
  const command = `"${process.execPath}" "${CLI}" deploy`;
  const env = { PATH: cleanEnvironment().PATH, ...cloudflare.env };
  const terminal = spawn("script", ["-qec", command, "/dev/null"], { cwd, env });
  onTestFinished(() => terminal.kill());
  let screen = "";
  terminal.stdout.on("data", (chunk) => (screen += chunk));
  const closed = once(terminal, "close");
  await expect.poll(() => screen, { timeout: 60_000 }).toContain("Would you like to continue?");
  terminal.stdin.write("n");
  expect([(await closed)[0], account.workers.keyward.uploads]).toEqual([1, 1]);
  expect(screen).toContain("The deploy was cancelled");
});

it("places the database and the Worker, and picks up after a failed upload", async () => {
  const { account, cloudflare, deploy } = await project();
  const words = ["--d1-location", "weur", "--placement", "aws:eu-west-1"];
  cloudflare.intercept = (method) => (method === "PUT" ? refuse(400, 10021, "The upload failed") : undefined);
  expect([(await deploy(words)).code, account.workers]).toEqual([1, {}]);
  cloudflare.intercept = () => undefined;
  await succeed(deploy(words));
  expect(account.databases).toMatchObject([{ name: "keyward", primary_location_hint: "weur" }]);
  expect(account.workers.keyward.placement).toEqual({ mode: "targeted", region: "aws:eu-west-1" });
});

it("asks before it gives a new Worker a database that holds something", async () => {
  const { account, deploy } = await project({ init: ["--name", "shop"] });
  account.databases.push({ name: "shop", uuid: "left-by-a-deleted-worker", num_tables: 14 });
  expect(await deploy()).toMatchObject({ code: 1, stderr: expect.stringContaining("shop already exists") });
  expect(account.workers).toEqual({});
  await succeed(deploy(["--yes"]));
  expect([resourcesOf(account, "shop").database, account.databases.length]).toEqual(["shop", 1]);
});

it("makes no secrets on a build machine", async () => {
  const { account, at, deploy } = await project();
  rmSync(at(".secrets"), { recursive: true });
  expect((await deploy([], { WORKERS_CI: "1" })).stderr).toContain("no secrets yet");
  expect([Object.keys(resourcesOf(account, "keyward")), existsSync(at(".secrets"))]).toEqual([
    ["database", "namespace"],
    false,
  ]);
});

it("deploys nothing when it cannot tell what the account holds", async () => {
  const { account, cloudflare, deploy } = await project();
  expect((await deploy([], { CLOUDFLARE_API_TOKEN: undefined })).stderr).toContain("wrangler login");
  for (const answer of [refuse(500, 10013, "Internal error"), new Response("Something new")]) {
    cloudflare.intercept = (_, url) => (url.endsWith("/secrets") ? answer : undefined);
    expect(await deploy()).toMatchObject({ code: 1, stderr: expect.stringContaining("Nothing was deployed") });
  }
  expect(account).toMatchObject({ workers: {}, databases: [], namespaces: [] });
});
