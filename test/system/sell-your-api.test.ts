import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, it, onTestFinished } from "vitest";
import { createBookApi } from "../../examples/book-api/server.ts";
import { deploy, freePort, scratchFolder, serveOnLoopback } from "../support/node/deployment.ts";
import { expectCommandsToWork } from "../support/node/doc-commands.ts";
import { CLI, ROOT } from "../support/node/paths.ts";
import { MASTER_KEY } from "../support/secrets.ts";

it("the guide leads from two tiers to an invoice, under the default limits", async () => {
  const upstream = await serveOnLoopback(createBookApi());
  const { edgeOrigin } = await deploy({
    UPSTREAM_URL: upstream.origin,
    RATE_LIMIT_MAX_REQUESTS: "",
    RATE_LIMIT_KEY_GENERATION: "",
    CACHE_LEASE_MS: "100",
  });
  const cwd = scratchFolder();
  const read = (name) => readFileSync(join(cwd, name), "utf8");
  symlinkSync(join(ROOT, "examples"), join(cwd, "examples"));
  writeFileSync(join(cwd, ".dev.vars"), `MASTER_KEY=${MASTER_KEY}\n`);
  buildSync({
    entryPoints: ["examples/sell-api/backend.ts"],
    outfile: join(cwd, "backend.cjs"),
    bundle: true,
    platform: "node",
    alias: { "keyward/client": "./src/client/index.ts" },
  });
  onTestFinished(() => {
    if (existsSync(join(cwd, "pid"))) process.kill(Number(read("pid")));
  });

  const port = await freePort();
  const site = `http://127.0.0.1:${port}`;
  const commands = [...readFileSync("docs/sell-your-api.md", "utf8").matchAll(/^```sh\n(.*?)^```/gms)]
    .map(([, block]) => block)
    .join("\n")
    .replace("http://127.0.0.1:8787", edgeOrigin)
    .replace("http://127.0.0.1:3001", site)
    .replace("npm run -s keyward --", `"${process.execPath}" "${CLI}"`)
    .replace("npx node examples/sell-api/backend.ts &", `"${process.execPath}" backend.cjs > log 2>&1 & echo $! > pid`);
  await expectCommandsToWork(commands, { cwd, env: { PATH: process.env.PATH, BACKEND_PORT: String(port) } });
  await expect.poll(() => read("log")).toBe('Email to "ada": you have used 80 of your 100 units.\n');

  const statusOf = async (path, body) => (await fetch(site + path, { method: "POST", body })).status;
  expect(await statusOf("/events", '{"type":"quota.low"}')).toBe(401);
  expect(await statusOf("/sign-up?customer=ada")).toBe(409);
});
