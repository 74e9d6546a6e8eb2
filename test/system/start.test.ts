import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { decodeUtf16Settings } from "../../src/cli/dev-vars.ts";
import { times } from "../support/client.ts";
import { clientAt, freePort, scratchFolder } from "../support/node/deployment.ts";
import { commandsIn, expectCommandsToWork } from "../support/node/doc-commands.ts";
import { utf16 } from "../support/node/key-files.ts";

/** What `npm start` runs once the packages are installed. */
async function start(folder, port) {
  const child = spawn(process.execPath, ["scripts/start.ts", "--port", port], {
    cwd: folder,
    stdio: ["ignore", "pipe", "pipe"],
  });
  const exited = once(child, "close");
  const stop = () => {
    child.kill();
    return exited;
  };
  onTestFinished(stop);
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  await expect.poll(() => output, { timeout: 90_000 }).toMatch(/curl -H .*\/books/);
  return {
    ...clientAt(`http://127.0.0.1:${port}`),
    stop,
    adminKey: /Admin key +(\S+)/.exec(output)[1],
    curlLine: /curl -H .*/.exec(output)[0],
  };
}

it("npm start serves the README's walk-through, and a second, from UTF-16 settings, keeps keys and bans", {
  timeout: 240_000,
}, async () => {
  const folder = scratchFolder();
  for (const path of ["src", "scripts", "examples", "package.json", "tsconfig.json", "wrangler.toml"])
    cpSync(path, join(folder, path), { recursive: true });
  symlinkSync(resolve("node_modules"), join(folder, "node_modules"), "junction");
  const port = String(await freePort());

  const first = await start(folder, port);
  await expectCommandsToWork(
    `${first.curlLine}\n# → Middlemarch\n${commandsIn("README.md").replaceAll("8787", port)}`,
    { cwd: folder },
  );
  const { key } = (await first.as(first.adminKey).post("/admin/api-keys", { name: "Kept" })).body;
  await times(5, () => first.whoami("wrong", "192.0.2.1"));
  expect(await first.whoami(undefined, null)).toBe("401 missing_key");
  await first.stop();

  const settings = join(folder, ".dev.vars");
  writeFileSync(settings, utf16(`${readFileSync(settings)}LOCALHOST_BYPASS=true\r\n`));
  const second = await start(folder, port);
  expect(second.adminKey).toBe(first.adminKey);
  expect([await second.whoami(key), await second.whoami(key, "192.0.2.1")]).toEqual(["200", "403 ip_banned"]);
  expect(await second.whoami(undefined, null)).toBe("200");
});

it("reads settings that PowerShell wrote or added to, and leaves UTF-8 alone", () => {
  const [first, second] = ["SALT=Grüße\n", "NAME=語é\r\n\r\n"];
  for (const parts of [
    [utf16(first + second)],
    [utf16(first + second).swap16()],
    [utf16(first + second).subarray(2)],
    [Buffer.from(first), utf16(second).subarray(2)],
    [utf16(first), Buffer.from(second)],
  ]) {
    expect(decodeUtf16Settings(Buffer.concat(parts))).toBe(first + second);
  }
  expect(decodeUtf16Settings(Buffer.from(first))).toBeUndefined();
});
