import { globSync, readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { AUDIT_ACTIONS, EVENT_TYPES } from "../../src/domain/webhooks/event-types.ts";
import { times } from "../support/client.ts";
import { customerOn, MONTHLY, PER_MINUTE } from "../support/customers.ts";
import { deploy, killRuntime, scratchFolder } from "../support/node/deployment.ts";
import { expectCommandsToWork } from "../support/node/doc-commands.ts";
import { addWebhook, startReceiver } from "../support/node/receiver.ts";
import { MASTER_KEY } from "../support/secrets.ts";

const SETTINGS = { CACHE_LEASE_MS: "0", MAX_FAILED_AUTH_ATTEMPTS: "1", RATE_LIMITING_ENABLED: "false" };
const PATIENCE = { timeout: 90_000, interval: 200 };

const idsOf = (events) => [...new Set(events.map(({ id }) => id))].sort();

it("loses no event to two kills, and sends what was left with no further request", async () => {
  const storage = scratchFolder();
  const acknowledged = [];
  let hook = null;
  let addresses = 0;
  for (const [changesBeforeKill, answer] of [
    [20, "hang"],
    [60, 204],
  ]) {
    const keyward = await deploy(SETTINGS, { storage });
    hook ??= await addWebhook(keyward);
    hook.answer = () => answer;
    let killed = false;
    const changes = [
      async () => `key.create ${(await keyward.createKey()).id}`,
      async () => {
        const { id } = await keyward.createKey();
        await keyward.succeed("delete", `/admin/api-keys/${id}`);
        return `key.revoke ${id}`;
      },
      async () => {
        const ip = `10.0.0.${++addresses}`;
        await keyward.succeed("post", "/admin/security/bans", { ip });
        return `ban.create ${ip}`;
      },
    ];
    const writers = changes.map(async (change) => {
      while (!killed) {
        const fact = await change().catch((error) => {
          if (!killed) throw error;
        });
        if (fact) acknowledged.push(fact);
        if (!killed && acknowledged.length >= changesBeforeKill && hook.seen.length > 0) {
          killed = true;
          killRuntime();
        }
      }
    });
    await Promise.all(writers);
    await keyward.stop();
  }

  const keyward = await deploy(SETTINGS, { storage });
  const delivered = () => hook.accepted.map(({ type, data }) => `${type} ${data.target}`);
  await expect.poll(delivered, PATIENCE).toEqual(expect.arrayContaining(acknowledged));
  // So is a change that was saved but never acknowledged, and nothing is sent that was not saved.
  const saved = async () => {
    const { items, nextCursor } = await keyward.succeed("get", "/admin/audit?limit=200");
    expect(nextCursor).toBeNull();
    return idsOf(items.filter(({ action }) => action !== "webhook.create"));
  };
  await expect.poll(async () => String(await saved()) === String(idsOf(hook.accepted)), PATIENCE).toBe(true);
});

it("loses no event to a receiver that fails, hangs and recovers, while another gets each at once", async () => {
  const keyward = await deploy(SETTINGS);
  const [flaky, sound] = [await addWebhook(keyward, ["key.create"]), await addWebhook(keyward, ["key.create"])];
  const attempts = async () => (await keyward.succeed("get", `${flaky.path}/deliveries`)).items;

  flaky.answer = () => 500;
  await times(2, () => keyward.createKey());
  await expect.poll(() => idsOf(flaky.seen).length, PATIENCE).toBe(2);
  flaky.answer = () => "hang";
  const failed = flaky.seen.length;
  await times(8, () => keyward.createKey());
  await expect.poll(() => flaky.seen.length, PATIENCE).toBe(failed + 5);
  await keyward.createKey();
  await expect.poll(() => idsOf(sound.accepted).length, PATIENCE).toBe(11);
  expect(await attempts(), "all of that happened while the five requests hung").toHaveLength(failed);

  flaky.answer = () => 200;
  await expect.poll(() => idsOf(flaky.accepted), PATIENCE).toEqual(idsOf(sound.accepted));
  expect(new Set((await attempts()).map(({ error }) => error))).toEqual(
    new Set([null, "The receiver answered 500.", "The receiver did not answer within 15 s."]),
  );
});

it("sends quota events and automatic bans, and follows no redirect", async () => {
  const keyward = await deploy(SETTINGS);
  const hook = await addWebhook(keyward, ["quota.low", "quota.exceeded", "ban.automatic"]);
  const customer = await customerOn(keyward, { name: "Free", rateLimit: PER_MINUTE(100), quota: MONTHLY(5) });
  for (let calls = 0; calls < 7; calls++) await keyward.succeed("post", "/keyward/verify", { key: customer.key });
  await keyward.whoami("wrong", "203.0.113.9");
  const received = () => hook.accepted.map(({ type, data }) => `${type} ${data.organizationId ?? data.target}`).sort();
  await expect
    .poll(received, PATIENCE)
    .toEqual(["ban.automatic 203.0.113.9", `quota.exceeded ${customer.id}`, `quota.low ${customer.id}`]);

  hook.answer = () => [307, { location: "/elsewhere" }];
  expect(await keyward.succeed("post", `${hook.path}/test`)).toMatchObject({ status: 307, succeeded: false });
  expect(new Set(hook.seen.map(({ path }) => path))).toEqual(new Set(["/hooks"]));
});

it("can be asked for every action that the source audits, and for no other", () => {
  const lines = globSync("src/{domain,storage}/**/*.ts").flatMap(
    (file) => readFileSync(file, "utf8").match(/\baction(:| =) .*/g) ?? [],
  );
  const actions = lines.flatMap((line) => line.match(/(?<=")[a-z_]+\.[a-z_.]+(?=")/g) ?? []);
  expect([...new Set(actions)].sort()).toEqual([...AUDIT_ACTIONS]);
});

it("works as its page describes", async () => {
  const page = readFileSync("docs/webhooks.md", "utf8");
  expect(EVENT_TYPES.filter((type) => !page.includes(`\`${type}\``))).toEqual([]);

  const [{ edgeOrigin }, receiver] = [await deploy(), await startReceiver({ verifies: false })];
  const blocks = [...page.matchAll(/^```bash\n(.*?)^```/gms)].map(([, block]) => block);
  const shorthand = /^kw\(\).*$/m.exec(readFileSync("docs/api.md", "utf8"))[0];
  const env = { PATH: process.env.PATH, KEYWARD_URL: edgeOrigin, KEYWARD_API_KEY: MASTER_KEY, RECEIVER: receiver.url };
  await expectCommandsToWork([shorthand, ...blocks].join("\n"), { env });
  expect(receiver.accepted).toHaveLength(2);
});
