import { expect, it } from "vitest";
import { seedKeys } from "../../scripts/seed.ts";
import { keyward, succeed } from "../support/node/command.ts";
import { deploy, scratchFolder } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

const KEYS = 100_000;

it("moves 100,000 keys while the source goes on answering", async () => {
  const settings = { CACHE_LEASE_MS: "0", RATE_LIMITING_ENABLED: "false", STORAGE_TIMEOUT_MS: "30000" };
  const [source, target] = await Promise.all([deploy(settings), deploy(settings)]);
  const first = await source.createKey();
  const database = await source.miniflare.getD1Database("KEYWARD_DB", "keyward");
  for (const statement of seedKeys(KEYS - 2)) await database.prepare(statement).run();
  const last = await source.createKey();
  const cwd = scratchFolder();
  const run = ({ edgeOrigin }, ...words) =>
    keyward(words, { cwd, env: { KEYWARD_URL: edgeOrigin, KEYWARD_API_KEY: MASTER_KEY } });

  let finished = false;
  const saving = run(source, "backup", "all.jsonl").finally(() => (finished = true));
  while (!finished) expect(await source.whoami(last.key)).toBe("200");
  await succeed(saving);

  const unconfirmed = await run(target, "restore", "all.jsonl");
  expect(unconfirmed).toMatchObject({ code: 1, stderr: expect.stringMatching(/up to \d{7} D1 rows.*free plan/s) });
  await succeed(run(target, "restore", "all.jsonl", "--yes"));
  expect((await target.succeed("get", "/admin/api-keys")).total).toBe(KEYS);
  expect([await target.whoami(first.key), await target.whoami(last.key)]).toEqual(["200", "200"]);
}, 600_000);
