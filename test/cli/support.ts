import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { keyward, succeed } from "../support/node/command.ts";
import { deploy, scratchFolder } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

export async function session(settings = {}) {
  const deployment = await deploy({ CACHE_LEASE_MS: "0", ...settings });
  const cwd = scratchFolder();
  const options = { cwd, env: { KEYWARD_URL: deployment.edgeOrigin, KEYWARD_API_KEY: MASTER_KEY } };
  const cli = (...words) => keyward(words, options);
  const file = (name, content) => {
    writeFileSync(join(cwd, name), content);
    return name;
  };
  return {
    ...deployment,
    options,
    cli,
    file,
    json: async (...words) => JSON.parse(await succeed(cli(...words, "--json"))),
    keyCount: async () => (await deployment.succeed("get", "/admin/api-keys")).total,
  };
}

export const failure = (code, message) => ({ code, stdout: "", stderr: expect.stringMatching(message) });
