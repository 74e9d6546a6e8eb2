import { describe, expect, it } from "vitest";
import { customerOn, MONTHLY } from "../../support/customers.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";
import {
  abortAllDurableObjects,
  bindings,
  runDurableObjectAlarm,
  runInDurableObject,
} from "../../support/worker/runtime.ts";

/** The clock is years ahead, so no alarm fires by itself and the events wait in their object. */
async function withQuotaOf(owner) {
  advanceClock(Date.UTC(2031, 0, 15) - Date.now());
  const keyward = startKeyward({ CACHE_LEASE_MS: "0" });
  const quota = { quota: MONTHLY(10) };
  const acme = await (owner === "organization" ? customerOn(keyward, quota) : customerOn(keyward, {}, quota));
  const id = owner === "organization" ? acme.id : acme.keyId;
  const object = () => bindings.KEYWARD_LIMITER.getByName(`${owner}:${id}`);
  const verify = (cost, hold) => keyward.succeed("post", "/keyward/verify", { key: acme.key, cost, hold });
  const waiting = () => runInDurableObject(object(), (_, { storage }) => storage.kv.get("events")?.value.unsent ?? []);
  return { keyward, id, object, verify, waiting, types: async () => (await waiting()).map(({ type }) => type) };
}

describe.each(["organization", "key"])("the quota of one %s", (owner) => {
  it("raises quota.low at 80% and quota.exceeded when it is used up, each once a period", async () => {
    const { id, verify, waiting, types } = await withQuotaOf(owner);
    await verify(7);
    expect(await types()).toEqual([]);
    await verify(1);
    const data = { [`${owner}Id`]: id, limit: 10, period: "month", used: 8, resetsAt: "2031-02-01T00:00:00.000Z" };
    expect(await waiting()).toMatchObject([{ type: "quota.low", data }]);
    await abortAllDurableObjects();
    for (const cost of [1, 1, 1, 1]) await verify(cost);
    expect(await types()).toEqual(["quota.low", "quota.exceeded"]);
    advanceClock(20 * 86_400_000);
    await verify(9);
    await verify(2);
    expect(await types()).toEqual(["quota.low", "quota.exceeded", "quota.low", "quota.exceeded"]);
    expect(new Set((await waiting()).map((event) => event.id)).size).toBe(4);
  });

  it("raises nothing for a hold until its real cost is known", async () => {
    const { keyward, verify, types } = await withQuotaOf(owner);
    const settleAt = async (cost) =>
      keyward.succeed("post", "/keyward/settle", { holdId: (await verify(9, true)).holdId, cost });
    await settleAt(1);
    expect(await types()).toEqual([]);
    await settleAt(7);
    expect(await types()).toEqual(["quota.low"]);
  });

  it("keeps an event until the webhooks have taken it", async () => {
    const { object, verify, types } = await withQuotaOf(owner);
    await verify(8);
    await queryD1("alter table webhooks rename to away");
    expect([await runDurableObjectAlarm(object()), await types()]).toEqual([true, ["quota.low"]]);
    await queryD1("alter table away rename to webhooks");
    expect([await runDurableObjectAlarm(object()), await types()]).toEqual([true, []]);
  });
});
