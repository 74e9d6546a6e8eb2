import { expect, it } from "vitest";
import { CustomerModel } from "../../models/billing.ts";
import { seededRandom } from "../../support/client.ts";
import { customerOn, MONTHLY, PER_MINUTE } from "../../support/customers.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";
import { abortAllDurableObjects, bindings, runDurableObjectAlarm } from "../../support/worker/runtime.ts";

const HOUR = 3_600_000;
const STEPS = 320;
const HOLD = 20;
const RULES = [
  { path: "/free", cost: 0 },
  { path: "/flat", cost: 3 },
  { path: "/header", cost: HOLD, meter: "header" },
  { path: "/llm", cost: HOLD, meter: "llm" },
].map((rule) => ({ ...rule, timeoutSeconds: 3600 }));

const lost = () => Promise.reject(new Error("Durable Object reset"));
const event = (data) => new TextEncoder().encode(`event: ${data.type}\ndata: ${JSON.stringify(data)}\n\n`);

/** Two isolates, two customers, and the models that say what each step must do. */
class Run {
  /** Calls that hold units and have not ended, each with the step that ends it. */
  open = [];
  seen = new Set();
  /** Charges and settlements whose answer reached the isolate. */
  answered = 0;
  quotas = { prepaid: 0, small: 150, large: 500 };

  constructor(seed) {
    this.random = seededRandom(seed);
    this.isolates = [0, 1].map(() => startKeyward({ CACHE_LEASE_MS: "0", REQUEST_LOG: "off" }));
    this.admin = startKeyward({ CACHE_LEASE_MS: "0" });
  }

  below = (count) => Math.floor(this.random() * count);
  pick = (items) => items[this.below(items.length)];

  savePlan(id) {
    return this.admin.succeed("put", `/keyward/plans/${id}`, {
      name: id,
      rateLimit: PER_MINUTE(1000),
      quota: MONTHLY(this.quotas[id]),
    });
  }

  async setUp() {
    this.customers = [];
    for (const id of ["small", "prepaid"]) {
      const customer = await customerOn(this.admin, { id, quota: MONTHLY(this.quotas[id]) });
      const keys = [await customer.addKey(), await customer.addKey({ quota: MONTHLY(130) })];
      this.customers.push({ ...customer, keys, planId: id, model: new CustomerModel(this.quotas[id]) });
    }
    await this.savePlan("large");
    await this.admin.setPolicy(RULES);
    this.serverKey = (await this.admin.createKey({ scopes: ["Keys.Verify"] })).key;
    for (const { storage } of this.isolates) storage.intercept = this.#withFaults();
  }

  /** A fifth of the charges and settlements are lost, before or after their work. The third try always gets through. */
  #withFaults() {
    let inARow = 0;
    const crash = (proceed) => proceed().then(abortAllDurableObjects).then(lost);
    const faults = { "lost call": lost, "lost answer": (proceed) => proceed().then(lost), crash };
    return (call, proceed) => {
      if (!["admitShared", "settle"].includes(call.operation)) return proceed();
      inARow = inARow < 2 && this.random() < 0.2 ? inARow + 1 : 0;
      if (inARow === 0) return proceed().finally(() => this.answered++);
      const name = this.pick(Object.keys(faults));
      this.seen.add(name);
      return faults[name](proceed);
    };
  }

  /** Sends a call, and checks that it is admitted or refused as the model says. Its upstream answers when told to. */
  async #begin(path, units) {
    const [customer, isolate] = [this.pick(this.customers), this.pick(this.isolates)];
    const key = this.pick(customer.keys);
    const call = customer.model.admit(key, units, Date.now());
    const [arrived, answer] = [Promise.withResolvers(), Promise.withResolvers()];
    isolate.upstream.answer = () => {
      arrived.resolve("forwarded");
      return answer.promise;
    };
    const reply = isolate.send(path, { key: key.key });
    expect(await Promise.race([arrived.promise, reply.then(({ status }) => status)])).toBe(call ? "forwarded" : 429);
    this.seen.add(call ? "admitted" : "refused");
    return call && { model: customer.model, customer, call, answer, reply };
  }

  async gatewayCall() {
    const { path, cost, meter } = this.pick(RULES.slice(0, 3));
    const begun = await this.#begin(path, cost);
    if (!begun) return;
    const { model, call, answer, reply } = begun;
    const end = async () => {
      const [ending, realCost] = [
        this.pick(["cost", "cost", "cost", "no cost", "500", "unreachable"]),
        this.below(HOLD * 1.5),
      ];
      const headers = ending === "no cost" ? {} : { "x-keyward-cost": realCost };
      if (ending === "unreachable") answer.reject(new Error("down"));
      else answer.resolve(new Response("", { status: ending === "500" ? 500 : 200, headers }));
      await reply;
      if (ending === "500" || ending === "unreachable") model.fail(call);
      else if (meter && ending === "cost") model.reprice(call, realCost);
      this.seen.add(ending);
    };
    this.open.push({ call, end, mustEnd: true });
  }

  async stream() {
    const begun = await this.#begin("/llm", HOLD);
    if (!begun) return;
    const { model, customer, call, answer, reply } = begun;
    const [input, output] = [1 + this.below(HOLD * 1.3), this.below(10)];
    let upstream = null;
    const body = new ReadableStream({ start: (controller) => (upstream = controller) });
    upstream.enqueue(event({ type: "message_start", message: { usage: { input_tokens: input, output_tokens: 0 } } }));
    answer.resolve(new Response(body, { headers: { "content-type": "text/event-stream" } }));
    const reader = (await reply).body.getReader();
    await reader.read();
    const end = async () => {
      const ending = this.pick(["whole stream", "whole stream", "hang-up", "cut stream"]);
      const { answered } = this;
      if (ending === "whole stream") {
        upstream.enqueue(event({ type: "message_delta", usage: { output_tokens: output } }));
        upstream.enqueue(event({ type: "message_stop" }));
      }
      if (ending === "hang-up") await reader.cancel();
      else upstream.close();
      while (!(await reader.read()).done);
      model.reprice(call, ending === "whole stream" ? input + output : Math.max(HOLD, input));
      // A hang-up is settled in the background, and the clock must not jump between its tries.
      await expect.poll(() => this.answered, { interval: 5 }).toBeGreaterThan(answered);
      expect(await this.#standing(customer)).toEqual(this.#expectedStanding(customer));
      this.seen.add(ending);
    };
    this.open.push({ call, end, mustEnd: true });
  }

  async verifyWithHold() {
    const customer = this.pick(this.customers);
    const [key, cost] = [this.pick(customer.keys), 1 + this.below(HOLD)];
    const post = (path, json) => this.pick(this.isolates).as(this.serverKey).post(path, json);
    const call = customer.model.admit(key, cost, Date.now());
    const { code, holdId } = (await post("/keyward/verify", { key: key.key, cost, hold: true })).body;
    expect(code).toBe(call ? "ok" : "quota_exceeded");
    let settledAt = null;
    const end = async () => {
      const realCost = settledAt !== null && this.random() < 0.5 ? settledAt : this.below(HOLD * 1.5);
      const isAccepted = Date.now() - call.at <= 24 * HOUR && realCost === (settledAt ?? realCost);
      expect((await post("/keyward/settle", { holdId, cost: realCost })).status).toBe(isAccepted ? 200 : 409);
      if (settledAt !== null) return void this.seen.add("repeated settlement");
      if (!isAccepted) return;
      settledAt = realCost;
      customer.model.reprice(call, realCost);
      this.open.push({ call, end });
    };
    if (call) this.open.push({ call, end });
  }

  async endOne(index = this.below(this.open.length)) {
    const [ended] = this.open.splice(index, 1);
    if (ended && new Date(ended.call.at).getUTCMonth() !== new Date().getUTCMonth()) this.seen.add("ended next month");
    await ended?.end();
  }

  async buyCredits() {
    const [{ buy, model }, amount] = [this.pick(this.customers), 10 * (1 + this.below(12))];
    model.bought.set(amount, amount);
    expect(await buy(amount)).toEqual({ credits: model.credits });
  }

  async changePlan() {
    const [customer, planId] = [this.pick(this.customers), this.pick(Object.keys(this.quotas))];
    if (planId === customer.planId && planId !== "prepaid") {
      this.quotas[planId] = 100 + this.below(400);
      await this.savePlan(planId);
    }
    customer.planId = planId;
    await customer.edit({ planId });
    for (const each of this.customers) each.model.quota = this.quotas[each.planId];
  }

  /** Sometimes while D1 refuses it. */
  async report() {
    const isDown = this.random() < 0.3;
    if (isDown) await queryD1("create trigger down before update on accounts begin select raise(abort, 'down'); end");
    await runDurableObjectAlarm(bindings.KEYWARD_LIMITER.getByName(`organization:${this.pick(this.customers).id}`));
    if (isDown) await queryD1("drop trigger down");
  }

  async #standing({ id, keys }) {
    const [{ quota, credits }, own] = await Promise.all([
      this.admin.succeed("get", `/keyward/organizations/${id}/standing`),
      this.admin.succeed("get", `/admin/api-keys/${keys[1].id}/usage`),
    ]);
    return { used: quota.used, credits, ownUsed: own.quota.used };
  }

  #expectedStanding({ model, keys }) {
    return {
      used: model.quotaUsed(Date.now()),
      credits: model.credits,
      ownUsed: model.keyUsed(keys[1].id, Date.now()),
    };
  }

  async checkStandings() {
    for (const customer of this.customers)
      expect(await this.#standing(customer)).toEqual(this.#expectedStanding(customer));
  }

  async checkBills(from, to) {
    for (const { id, model } of this.customers) {
      for (const groupBy of ["day", "key"]) {
        const { items } = await this.admin.succeed(
          "get",
          `/keyward/usage?organizationId=${id}&from=${from}&to=${to}&groupBy=${groupBy}`,
        );
        const lines = items
          .filter(({ requests, units }) => requests || units)
          .map((line) => [line.date ?? line.keyId, [line.requests, line.units]]);
        expect(Object.fromEntries(lines)).toEqual(model.bill(groupBy, from, to));
      }
    }
  }

  async step() {
    const weights = {
      gatewayCall: 8,
      stream: 3,
      verifyWithHold: 3,
      endOne: 14,
      buyCredits: 1,
      changePlan: 1,
      report: 1,
      checkStandings: 1,
    };
    await this[this.pick(Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill(name)))]();
    advanceClock(this.below(HOUR / 2));
    // A call through the gateway does not last a day.
    const isOverdue = ({ call, mustEnd }) => mustEnd && Date.now() - call.at > 20 * HOUR;
    while (this.open.some(isOverdue)) await this.endOne(this.open.findIndex(isOverdue));
  }
}

it.each([1, 2])("bills equal an independent model's, to the unit (seed %i)", async (seed) => {
  advanceClock(Date.UTC(2031, 0, 30, 8) - Date.now());
  const run = new Run(seed);
  await run.setUp();
  for (let step = 0; step < STEPS; step++) await run.step();
  while (run.open.length > 0) await run.endOne();
  await abortAllDurableObjects();
  await run.checkStandings();
  await run.checkBills("2031-01-01", "2031-01-31");
  await run.checkBills("2031-02-01", "2031-02-28");
  expect([...run.seen].sort(), "the run covered every kind of event").toEqual(
    [
      ...["admitted", "refused", "cost", "no cost", "500", "unreachable", "whole stream", "hang-up", "cut stream"],
      ...["repeated settlement", "ended next month", "lost call", "lost answer", "crash"],
    ].sort(),
  );
});
