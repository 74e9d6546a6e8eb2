import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { parseEnv } from "node:util";
import { expect } from "vitest";
import { sleep } from "../../support/client.ts";
import { deploy, scratchFolder, serveOnLoopback } from "../../support/node/deployment.ts";
import { commandsIn, expectCommandsToWork } from "../../support/node/doc-commands.ts";
import { ROOT } from "../../support/node/paths.ts";
import { MASTER_KEY } from "../../support/secrets.ts";

const read = (path) => readFileSync(join(ROOT, "docs", path), "utf8");

/** Nothing of the developer's own git or curl settings, and no prompt. */
export const toolEnvironment = (home) => ({
  PATH: process.env.PATH,
  HOME: home,
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_TERMINAL_PROMPT: "0",
});

/**
 * Follows a page of docs/recipes, with one stand-in on loopback for every host that the page names.
 * `standIn(pause)` gives a handler or a server, which awaits `pause(request)` before it does its work.
 */
export async function followRecipe(name, standIn, secrets) {
  const upstream = { requests: [], delayMs: 0 };
  const pause = ({ url, headers }) => {
    upstream.requests.push({ url, headers });
    return sleep(upstream.delayMs);
  };
  const { origin } = await serveOnLoopback(await standIn(pause));
  const page = `recipes/${name}.md`;
  const settings = parseEnv(/^```ini\n(.*?)^```/ms.exec(read(page))[1].replace(/https:\/\/[\w.-]+/g, origin));
  expect(new Set(JSON.stringify(settings).match(/\w+:\/\/[\w.:-]+/g))).toEqual(new Set([origin]));
  const keyward = await deploy({ ...settings, CACHE_LEASE_MS: "50" });

  const cwd = scratchFolder();
  symlinkSync(join(ROOT, "docs"), join(cwd, "docs"));
  const env = { ...toolEnvironment(cwd), ...secrets, KEYWARD_URL: keyward.edgeOrigin, KEYWARD_API_KEY: MASTER_KEY };
  const shorthand = /^kw\(\).*$/m.exec(read("api.md"))[0];
  await expectCommandsToWork(`${shorthand}\n${commandsIn(join(ROOT, "docs", page))}`, { cwd, env });
  return { ...keyward, upstream };
}

/**
 * Takes a client down the normal path and through each refusal. `use(key)` gives "hello", or throws what the
 * client would show. `shows` matches that for each refusal, where the client does not show Keyward's reason.
 */
export async function expectClientToCope(keyward, use, { keyFields = {}, shows = {} } = {}) {
  const { upstream, createKey, succeed } = keyward;
  const reasons = {
    revoked: /The key was revoked/,
    limited: /The limit \\*"key\\*" allows 20 in 3600 s/,
    spent: /The key's quota is used up/,
    slow: /did not answer within 0.3 s.*timeoutSeconds/,
    ...shows,
  };
  const expectFailure = async (key, reason, upstreamCalls) => {
    upstream.requests.length = 0;
    await expect(use(key), reason).rejects.toThrow(reasons[reason]);
    expect(upstream.requests.length, `upstream calls when ${reason}`).toBe(upstreamCalls);
  };
  const usedUp = async (fields) => {
    const { key } = await createKey({ ...keyFields, ...fields });
    expect((await succeed("post", "/keyward/verify", { key, cost: 20 })).valid).toBe(true);
    return key;
  };

  const { key, id } = await createKey(keyFields);
  upstream.requests.length = 0;
  expect(await use(key)).toBe("hello");
  expect(new Set(upstream.requests.map(({ headers }) => headers["x-keyward-key-id"]))).toEqual(new Set([id]));
  const decodeBasic = (text) => text.replace(/Basic ([\w+/=]+)/g, (_, encoded) => atob(encoded));
  expect(decodeBasic(JSON.stringify(upstream.requests))).not.toContain(key);

  // A client that slept for Retry-After would outlast the test.
  await expectFailure(await usedUp({ rateLimit: { limit: 20, windowSeconds: 3600 } }), "limited", 0);
  await expectFailure(await usedUp({ quota: { limit: 20, period: "month" } }), "spent", 0);

  const policy = await succeed("get", "/admin/policy");
  const hasty = policy.rules.map((rule) => ({ ...rule, timeoutSeconds: 0.3 }));
  upstream.delayMs = 2000;
  await succeed("put", "/admin/policy", { ...policy, rules: hasty });
  await expectFailure(key, "slow", 1);
  await succeed("put", "/admin/policy", policy);
  upstream.delayMs = 500;
  expect(await use(key)).toBe("hello");

  await succeed("delete", `/admin/api-keys/${id}`);
  await expectFailure(key, "revoked", 0);
}
