import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { expect, it } from "vitest";
import { sha256 } from "../support/client.ts";
import { keyward, runDocs, succeed } from "../support/node/command.ts";
import { deploy, scratchFolder, serveOnLoopback } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

const QUICK = { CACHE_LEASE_MS: "0" };

function commandIn(cwd) {
  return (url, ...words) => keyward(words, { cwd, env: { KEYWARD_URL: url, KEYWARD_API_KEY: MASTER_KEY } });
}

/** Stands for Cloudflare, which answers a call that used too much CPU with a page of its own. */
async function cuttingOff({ edgeOrigin }, isCutOff) {
  const { origin } = await serveOnLoopback(async (request, response) => {
    const { method, url } = request;
    const body = method === "GET" ? undefined : await buffer(request);
    const reply = await fetch(edgeOrigin + url, {
      method,
      body,
      headers: { "x-api-key": request.headers["x-api-key"] },
    });
    const text = await reply.text();
    if (isCutOff(url, text.length + (body?.length ?? 0))) response.writeHead(503).end("error code: 1102");
    else response.writeHead(reply.status).end(text);
  });
  return origin;
}

it("moves a deployment through a private file, in smaller pages when calls are cut off", async () => {
  const [source, target] = await Promise.all([
    deploy(QUICK),
    deploy({ ...QUICK, SECRETS_KEY: "another key for secrets" }),
  ]);
  const records = Array.from({ length: 900 }, (_, n) => ({
    name: `Zoë ${n}`,
    hash: sha256(`old ${n}`),
    scheme: "sha256",
  }));
  await source.succeed("post", "/admin/api-keys/import", { keys: records });
  const { key } = await source.createKey();
  await source.succeed("put", "/admin/provider-configs/shop/token", { value: "secret" });
  const cwd = scratchFolder();
  const run = commandIn(cwd);
  const tooLarge = (_, bytes) => bytes > 100_000;

  const saved = await run(await cuttingOff(source, tooLarge), "backup", "all.jsonl", "--json");
  expect(JSON.parse(saved.stdout).rows).toMatchObject({ api_keys: 901, provider_configs: 1 });
  expect(saved.stderr).toMatch(/pages of 64 KB.*api_keys: 901 of 901/s);
  const path = join(cwd, "all.jsonl");
  expect(statSync(path).mode & 0o077).toBe(0);

  // As PowerShell would save it.
  writeFileSync(path, Buffer.from(`\ufeff${readFileSync(path, "utf8").replaceAll("\n", "\r\n")}`, "utf16le"));
  const url = await cuttingOff(target, tooLarge);
  expect(await run(url, "restore", "all.jsonl")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("SECRETS_KEY_PREVIOUS"),
  });
  expect(await succeed(run(url, "restore", "all.jsonl", "--skip-provider-configs"))).toContain("901 keys");
  expect([await target.whoami(key), await target.whoami("old 899")]).toEqual(["200", "200"]);
  expect((await target.succeed("get", "/admin/api-keys?search=zoë")).total).toBe(900);
  expect((await target.succeed("get", "/admin/provider-configs")).items).toEqual([]);
});

it("the guide's commands work", async () => {
  const { edgeOrigin } = await deploy(QUICK);
  const env = { KEYWARD_URL: edgeOrigin, KEYWARD_API_KEY: MASTER_KEY };
  expect(await runDocs("backup.md", "Use", { cwd: scratchFolder(), env })).toMatch(/^Saved 0 keys.*^Restored/ms);
});

it("asks before it replaces anything, keeps a good file when a backup fails, and refuses a damaged one", async () => {
  const source = await deploy(QUICK);
  await source.createKey({ name: "Mobile app" });
  const cwd = scratchFolder();
  const run = commandIn(cwd);
  await succeed(run(source.edgeOrigin, "backup", "good"));
  const good = readFileSync(join(cwd, "good"), "utf8");
  for (const command of ["backup", "restore"]) {
    expect(await run(source.edgeOrigin, command, "good")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("--yes"),
    });
  }
  const failing = await cuttingOff(source, (url) => url.includes("profiles"));
  expect((await run(failing, "backup", "good", "--yes")).code).toBe(3);
  expect([readdirSync(cwd), readFileSync(join(cwd, "good"), "utf8")]).toEqual([["good"], good]);

  for (const [text, complaint] of [
    [good.slice(0, -100), "cut short"],
    [good.replace("Mobile", "Mobil"), "checksum"],
    ["id,name\n", "not written by keyward backup"],
  ]) {
    writeFileSync(join(cwd, "bad"), text);
    expect(await run(source.edgeOrigin, "restore", "bad", "--yes")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(complaint),
    });
  }
  expect((await source.succeed("get", "/admin/audit?action=backup.restore")).items).toEqual([]);
});
