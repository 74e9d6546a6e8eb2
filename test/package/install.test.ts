import { appendFileSync, cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { docBlocks, ROOT, run, succeed } from "../support/node/command.ts";
import { deploy, scratchFolder, serveOnLoopback } from "../support/node/deployment.ts";
import { csv, SALTED_EXPORT, windows1252 } from "../support/node/key-files.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { PATIENCE_MS, shell, snapshotInto, start } from "./support.ts";

vi.setConfig({ testTimeout: PATIENCE_MS, hookTimeout: PATIENCE_MS });

const home = mkdtempSync(join(tmpdir(), "keyward-package-"));
const checkout = join(home, "checkout");
const consumer = join(home, "consumer");
const sourceOf = (project) => JSON.parse(readFileSync(join(project, "package.json"), "utf8")).dependencies.keyward;
let tarball = "";

beforeAll(async () => {
  await snapshotInto(checkout);
  tarball = join(checkout, (await shell(checkout, "npm ci >&2 && npm pack --silent")).trim());
  await shell(
    home,
    `mkdir consumer && cd consumer && echo '{"type":"module"}' > package.json && npm install "${tarball}"`,
  );
});
afterAll(() => rmSync(home, { recursive: true, force: true }));

it.each([
  ["npm pack", () => tarball],
  ["a git URL", () => `git+file://${checkout}`],
])("installed from %s in an empty folder: init, start, issue a key, guard a request", async (_source, source) => {
  const project = scratchFolder();
  const { origin: upstream } = await serveOnLoopback((request, response) =>
    response.end(request.headers["x-keyward-key-id"]),
  );
  await shell(project, docBlocks("deployment.md", "From the package", "sh").replace(/^npm start.*/ms, ""), {
    SOURCE: source(),
  });
  appendFileSync(join(project, ".dev.vars"), `UPSTREAM_URL=${upstream}\n`);
  const origin = await start(project);

  const env = {
    KEYWARD_URL: origin,
    KEYWARD_API_KEY: parseEnv(readFileSync(join(project, ".dev.vars"), "utf8")).MASTER_KEY,
  };
  const { id, key } = JSON.parse(await shell(project, 'npx keyward keys create "First key" --json', env));
  const order = (headers) => fetch(`${origin}/orders`, { headers });
  expect(await (await order({ "x-api-key": key })).text()).toBe(id);
  expect([(await order({})).status, (await order({ "x-api-key": `${key}x` })).status]).toEqual([401, 401]);

  expect(await shell(project, "npm run deploy -- --dry-run")).toMatch(
    /MASTER_KEY.*hidden[\s\S]*--dry-run: exiting now/,
  );
  const migrations = await shell(project, "npx wrangler d1 migrations list KEYWARD_DB --local");
  expect(migrations).toContain("No migrations to apply");
});

describe("the packed package", () => {
  it("holds no source, test or secret", async () => {
    const files = (await shell(home, `tar -tzf "${tarball}"`)).trim().split("\n");
    const expected =
      /^package\/(dist\/.*|migrations\/\w+\.sql|scripts\/build\.js|wrangler\.toml|package\.json|LICENSE|README\.md)$/;
    expect(files.filter((file) => !expected.test(file))).toEqual([]);
  });

  it("points a project in another folder at the source that it came from", async () => {
    await shell(consumer, "npx keyward init nested/gateway");
    expect(join(consumer, "nested/gateway", sourceOf(join(consumer, "nested/gateway")).replace(/^file:/, ""))).toBe(
      tarball,
    );
  });

  it("installed globally, gives a project a copy of itself", async () => {
    const folder = scratchFolder();
    await shell(folder, `npm install --global --prefix tools "${tarball}" && tools/bin/keyward init gateway`);
    const copy = join(folder, "gateway", sourceOf(join(folder, "gateway")).replace(/^file:/, ""));
    expect([existsSync(copy), copy.includes("/gateway/vendor/")]).toEqual([true, true]);
    expect(await shell(folder, `tar -tzf "${copy}"`)).toContain("package/dist/index.js");
  });

  it("imports a file on the machine's own Node", async () => {
    const { edgeOrigin, whoami, succeed: call } = await deploy();
    const env = { KEYWARD_URL: edgeOrigin, KEYWARD_API_KEY: MASTER_KEY };
    writeFileSync(join(consumer, "salted.csv"), csv(SALTED_EXPORT));
    writeFileSync(
      join(consumer, "own.csv"),
      windows1252(`hash;scheme;name;allowedIps\n${"a".repeat(64)};sha256;Zoë’s;192.0.2.9/24`),
    );
    await shell(consumer, "npx keyward keys import salted.csv && npx keyward keys import own.csv", env);
    expect(await whoami("old-admin-key")).toBe("200");
    expect((await call("get", "/admin/api-keys")).items[0]).toMatchObject({
      name: "Zoë’s",
      allowedIps: ["192.0.2.0/24"],
    });
  });

  it("runs the admin client's example, and the code in its guide", async () => {
    const { edgeOrigin, whoami, succeed: call } = await deploy();
    const env = { KEYWARD_URL: edgeOrigin, KEYWARD_API_KEY: MASTER_KEY };
    cpSync(join(ROOT, "examples/admin-client/onboard.ts"), join(consumer, "onboard.ts"));
    const output = await succeed(run(process.execPath, ["onboard.ts", "Acme"], { cwd: consumer, env }));
    expect(await whoami(/kw_\w+/.exec(output)[0])).toBe("200");
    expect(output).toMatch(/ active Acme production$/m);

    writeFileSync(join(consumer, "guide.js"), docBlocks("client.md", "Use", "js"));
    expect(await shell(consumer, "node guide.js", env)).toMatch(/^Mobile app$[\s\S]*^not_found 404$/m);
    expect((await call("get", "/admin/api-keys?status=revoked")).items).toMatchObject([{ name: "Mobile app" }]);
  });

  async function typeCheck(name, code, compilerOptions) {
    writeFileSync(join(consumer, `${name}.ts`), code);
    const strict = { strict: true, noEmit: true, target: "ES2023", lib: ["ES2023"], ...compilerOptions };
    writeFileSync(join(consumer, `${name}.json`), JSON.stringify({ compilerOptions: strict, files: [`${name}.ts`] }));
    await succeed(
      run(process.execPath, [join(ROOT, "node_modules/typescript/bin/tsc"), "-p", `${name}.json`], { cwd: consumer }),
    );
  }

  it("has client types that hold in a strict Node project, libraries checked", async () => {
    const code = `${docBlocks("client.md", "Use", "js").replace(/process\.env\.\w+/g, "$&!")}
      // @ts-expect-error
      keyward.keys.create({ name: "A key", role: "Boss" });
      // @ts-expect-error
      (await keyward.keys.get("id")).key;
      // @ts-expect-error
      (await keyward.policy.get()).policy.rules[0].path.toFixed();`;
    const types = { types: ["node"], typeRoots: [join(ROOT, "node_modules/@types")] };
    await typeCheck("node-user", code, { module: "NodeNext", skipLibCheck: false, ...types });
  });

  it("has Worker and middleware types that hold in a strict Workers project, and one copy of each module", async () => {
    const code = `import { Hono } from "hono";
      import gateway, { type Env, type Verifier } from "keyward";
      import { keyward, type KeywardEnv, requireRole } from "keyward/hono";
      export { EventFeed, Limiter, Replica } from "keyward";
      const app = new Hono<KeywardEnv & { Bindings: Env & { KEYWARD: Service<Verifier> } }>();
      app.get("/mine", keyward(), requireRole("Curator"), async (c) => {
        // @ts-expect-error
        c.get("principal").nothing;
        // @ts-expect-error
        (await c.env.KEYWARD.verify("server key", { key: "client key" })).nothing;
        return c.text(c.get("principal").role);
      });
      app.all("*", (c) => gateway.fetch(c.req.raw, c.env, c.executionCtx as ExecutionContext));
      export default app;`;
    const types = [join(ROOT, "node_modules/@cloudflare/workers-types")];
    await typeCheck("worker-user", code, { module: "Preserve", skipLibCheck: true, types });

    const wrangler = [join(ROOT, "node_modules/wrangler/bin/wrangler.js"), "deploy", "worker-user.ts", "--dry-run"];
    const flags = ["--name", "user", "--compatibility-date", "2026-08-15", "--outdir", "bundle"];
    await succeed(run(process.execPath, [...wrangler, ...flags], { cwd: consumer }));
    expect(
      readFileSync(join(consumer, "bundle/worker-user.js"), "utf8").match(/^function createRuntime/gm),
    ).toHaveLength(1);
  });
});
