import { describe, expect, it } from "vitest";
import { outcomes, sleep, times } from "../../support/client.ts";
import { customerOn, MONTHLY, PER_MINUTE } from "../../support/customers.ts";
import { advanceClock, startKeyward } from "../../support/worker/keyward.ts";
import { abortAllDurableObjects, bindings, runInDurableObject } from "../../support/worker/runtime.ts";

const lost = () => Promise.reject(new Error("Durable Object reset"));

describe.each([
  ["with no limits of their own", {}],
  ["with roomy limits of their own", { rateLimit: PER_MINUTE(900), quota: MONTHLY(900) }],
])("300 racing calls over three keys %s, three addresses and two isolates", (_, own) => {
  it("admit exactly a shared quota of 100, and then exactly the credits", async () => {
    const isolates = [startKeyward(), startKeyward()];
    const acme = await customerOn(isolates[0], { quota: MONTHLY(100) }, own);
    const keys = [acme.key, (await acme.addKey(own)).key, (await acme.addKey(own)).key];
    const race = () =>
      times(300, (n) => isolates[n % 2].as(keys[n % 3], `203.0.113.${Math.floor(n / 3) % 3}`).get("/books"));
    expect(outcomes(await race())).toEqual({ 200: 100, "429 quota_exceeded": 200 });
    await acme.buy(37);
    expect(outcomes(await race())).toEqual({ 200: 37, "429 quota_exceeded": 263 });
    expect(await acme.me()).toMatchObject({ quota: { used: 100, remaining: 0 }, credits: 0 });
    expect(await acme.bill()).toEqual([137, 137]);
    expect(isolates[0].upstream.requests.length + isolates[1].upstream.requests.length).toBe(137);
  });
});

describe("a request that one limit refuses uses up no other", () => {
  const ownUse = async (keyward, id) => (await keyward.succeed("get", `/admin/api-keys/${id}/usage`)).quota.used;

  it.each([
    [{ rateLimit: PER_MINUTE(5) }, { quota: MONTHLY(40) }, "429 rate_limited"],
    [{ quota: MONTHLY(5) }, { rateLimit: PER_MINUTE(40) }, "429 quota_exceeded"],
  ])("a key with %j leaves the rest of %j to a racing key", async (own, plan, refusal) => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, plan, own);
    const { key: other } = await acme.addKey();
    await times(5, () => keyward.as(acme.key).get("/books"));
    // The other key's calls fit only if none of the refused ones holds a place, even for a moment.
    const replies = await times(105, (n) => keyward.as(n % 3 === 2 ? other : acme.key).get("/books"));
    expect(outcomes(replies.filter((_, n) => n % 3 === 2))).toEqual({ 200: 35 });
    expect(replies[0].outcome).toBe(refusal);
    expect(outcomes(replies)[200]).toBe(35);
    expect(await acme.bill()).toEqual([40, 40]);
  });

  it.each([{ quota: MONTHLY(3) }, { rateLimit: PER_MINUTE(3) }])(
    "the organization's %j costs the key nothing",
    async (plan) => {
      const keyward = startKeyward();
      const acme = await customerOn(keyward, plan, { rateLimit: PER_MINUTE(5), quota: MONTHLY(50) });
      expect(outcomes(await times(30, () => keyward.as(acme.key).get("/books")))[200]).toBe(3);
      expect(await ownUse(keyward, acme.keyId)).toBe(3);
      await acme.edit({ quota: MONTHLY(99), rateLimit: PER_MINUTE(99) });
      expect(outcomes(await times(5, () => keyward.as(acme.key).get("/books")))).toEqual({
        200: 2,
        "429 rate_limited": 3,
      });
    },
  );

  it("a spent quota uses none of the plan's rate, and a full rate none of its quota", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, { rateLimit: PER_MINUTE(4), quota: MONTHLY(2) });
    const burst = async () => outcomes(await times(10, () => keyward.as(acme.key).get("/books")));
    expect(await burst()).toEqual({ 200: 2, "429 quota_exceeded": 8 });
    await acme.buy(10);
    expect(await burst()).toEqual({ 200: 2, "429 rate_limited": 8 });
    expect((await acme.me()).credits).toBe(8);
  });
});

it("keeps a key's own use when its organization joins a plan and leaves it", async () => {
  const keyward = startKeyward();
  const acme = await customerOn(keyward, {}, { quota: { limit: 3, period: "total" } });
  for (const planId of [null, "pro", null]) {
    await acme.edit({ planId });
    expect(await keyward.whoami(acme.key)).toBe("200");
  }
  await acme.edit({ planId: "pro" });
  expect(await keyward.whoami(acme.key)).toBe("429 quota_exceeded");
});

it("says who shares a limit, when to come back, and how each quota stands", async () => {
  advanceClock(Date.UTC(2031, 1, 27) - Date.now());
  const keyward = startKeyward({ CACHE_LEASE_MS: "0" });
  const plan = { rateLimit: PER_MINUTE(2), quota: MONTHLY(3) };
  const acme = await customerOn(keyward, plan, { quota: { limit: 9, period: "total" }, expiresAt: "2032-01-01" });
  const call = () => keyward.as(acme.key).get("/books");
  const { headers } = await call();
  expect(headers.get("ratelimit")).toBe('"plan";r=1;t=60, "plan_quota";r=2;t=172800, "quota";r=8');
  expect(headers.get("ratelimit-policy")).toBe('"plan";q=2;w=60, "plan_quota";q=3;w=2419200, "quota";q=9');
  await call();
  expect((await call()).body.detail).toBe('The limit "plan" allows 2 in 60 s for the whole organization.');
  advanceClock(60_000);
  await call();
  const spent = await call();
  expect([spent.body.detail, spent.headers.get("retry-after"), spent.headers.get("x-should-retry")]).toEqual([
    "The organization has used up its quota of 3 a month.",
    "172740",
    "false",
  ]);
  const quota = { limit: 3, period: "month", used: 3, remaining: 0, resetsAt: "2031-03-01T00:00:00.000Z" };
  for (const me of await times(5, () => acme.me())) {
    expect(me).toEqual({
      keyId: acme.keyId,
      name: "Test key",
      expiresAt: "2032-01-01T23:59:59.999Z",
      organizationId: acme.id,
      planId: "pro",
      rateLimit: PER_MINUTE(2),
      quota,
      credits: 0,
    });
  }
  expect(await keyward.succeed("post", "/keyward/verify", { key: acme.key })).toMatchObject({ valid: false, quota });
  advanceClock(172_740_000);
  expect([(await call()).status, (await acme.me()).quota.used]).toEqual([200, 1]);
});

describe("when the organization's object fails", () => {
  it("nothing is forwarded, and a charge whose every answer was lost is taken back", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, { quota: MONTHLY(9) }, { quota: MONTHLY(5) });
    await keyward.as(acme.key).get("/books");
    for (const fault of [lost, (proceed) => proceed().then(lost)]) {
      keyward.storage.intercept = (call, proceed) => (call.operation === "admitShared" ? fault(proceed) : proceed());
      expect((await keyward.as(acme.key).get("/books")).outcome).toBe("503 unavailable");
    }
    await expect.poll(acme.bill).toEqual([1, 1]);
    await expect.poll(async () => (await acme.me()).quota).toMatchObject({ limit: 5, used: 1 });
    expect(keyward.upstream.requests).toHaveLength(1);
  });

  it("an overloaded one is not called again, even to cancel", async () => {
    const keyward = startKeyward();
    const { key } = await customerOn(keyward);
    keyward.storage.clear();
    keyward.storage.break("DO", () => Promise.reject(Object.assign(new Error("overloaded"), { overloaded: true })));
    expect(await keyward.whoami(key)).toBe("503 unavailable");
    await sleep(50);
    expect(keyward.storage.count("DO")).toBe(1);
  });

  it("200 calls whose answers are all lost in one crash are each counted once", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, { quota: MONTHLY(900) }, { quota: MONTHLY(800) });
    await acme.me();
    const { promise: crashed, resolve } = Promise.withResolvers();
    let counted = 0;
    keyward.storage.intercept = async (call, proceed) => {
      if (call.operation !== "admitShared" || counted >= 200) return proceed();
      await proceed();
      if (++counted === 200) resolve(abortAllDurableObjects());
      return crashed.then(lost);
    };
    expect(outcomes(await times(200, () => keyward.as(acme.key).get("/books")))).toEqual({ 200: 200 });
    expect([await acme.bill(), (await acme.me()).quota]).toMatchObject([[200, 200], { limit: 800, used: 200 }]);
  });
});

// Called from inside the object, so that the calls are sure to overlap.
describe("an organization's object", () => {
  const billedTo = { organizationId: "acme", quota: { limit: 5, period: "total" } };
  const charge = (id, units, own) => ({
    receipt: { id, at: Date.now(), units, keyId: id, billedTo },
    windows: [],
    own,
  });
  const inObject = (work) => runInDurableObject(bindings.KEYWARD_LIMITER.getByName("organization:acme"), work);

  it("gives the last units to a call that arrives while they are reserved for one that its key then refuses", async () => {
    const overOwnQuota = { quota: { limit: 1, period: "total" }, cost: 5 };
    const answers = await inObject((limiter) =>
      Promise.all([limiter.admitShared(charge("first", 5, overOwnQuota)), limiter.admitShared(charge("second", 5))]),
    );
    expect(answers.map(({ refused, own }) => refused ?? own?.refused)).toEqual(["quota_exceeded", undefined]);
    expect(answers[1].balance.used).toBe(5);
  });

  it("answers calls that share a write only once each is stored", async () => {
    advanceClock(0);
    const storedAtAnswer = await inObject((limiter, { storage }) =>
      times(5, async (n) => {
        await limiter.admitShared(charge(`call-${n}`, 1));
        const { value, calls } = storage.kv.get("ledger");
        return value.periods.total.quota > n && calls.includes(`call-${n}`);
      }),
    );
    expect(storedAtAnswer).toEqual(Array(5).fill(true));
  });
});
