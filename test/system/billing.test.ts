// Plans on the production bundle: real isolates, real sockets and real kills.
import { expect, it } from "vitest";
import { outcomes, times } from "../support/client.ts";
import { customerOn, MONTHLY, PER_MINUTE } from "../support/customers.ts";
import { deploy, killRuntime, scratchFolder } from "../support/node/deployment.ts";

const SETTINGS = { CACHE_LEASE_MS: "100" };
const options = { serviceBindings: { UPSTREAM: () => new Response("upstream") } };

it("300 racing calls over three keys, three addresses and two isolates admit exactly the quota, then the credits", async () => {
  const { isolates } = await deploy(SETTINGS, { isolates: [{}, {}], options });
  const acme = await customerOn(isolates[0], { quota: MONTHLY(100) });
  const keys = [acme, await acme.addKey({ quota: MONTHLY(500) }), await acme.addKey({ rateLimit: PER_MINUTE(500) })];
  const race = () =>
    times(300, (n) => isolates[n % 2].as(keys[n % 3].key, `203.0.113.${Math.floor(n / 3) % 3}`).get("/books"));
  expect(outcomes(await race())).toEqual({ 200: 100, "429 quota_exceeded": 200 });
  await acme.buy(37);
  expect(outcomes(await race())).toEqual({ 200: 37, "429 quota_exceeded": 263 });
  expect(await acme.bill()).toEqual([137, 137]);
});

it("through three kills, every answered call is billed once, and the bill equals the quota and credits spent", async () => {
  const [storage, callers] = [scratchFolder(), 8];
  let keyward = await deploy(SETTINGS, { storage, options });
  const acme = await customerOn(keyward, { quota: { limit: 150, period: "total" } });
  await acme.buy(1000);
  const usage = `/keyward/usage?organizationId=${acme.id}&from=2000-01-01`;
  let [sent, answered] = [0, 0];
  for (const killAt of [60, 170, 300]) {
    let killed = false;
    const keepDoing = async (work) => {
      while (!killed) {
        await work().catch((error) => {
          if (!killed) throw error;
        });
      }
    };
    const call = async () => {
      sent++;
      expect((await keyward.as(acme.key).get("/books")).status).toBe(200);
      if (++answered < killAt || killed) return;
      killed = true;
      killRuntime();
    };
    // Reading the bill makes the object report, so kills also fall in the middle of reports.
    await Promise.all([times(callers, () => keepDoing(call)), keepDoing(() => keyward.succeed("get", usage))]);
    await keyward.stop();
    keyward = await deploy(SETTINGS, { storage, options });
  }
  const [{ requests, units }] = (await keyward.succeed("get", usage)).items;
  const { quota, credits } = (await keyward.as(acme.key).get("/keyward/me")).body;
  expect([requests, quota.used, credits]).toEqual([units, 150, 1000 - (units - 150)]);
  // A call that a kill cut off keeps its charge.
  expect(units).toBeGreaterThanOrEqual(answered);
  expect(units).toBeLessThanOrEqual(sent);
});
