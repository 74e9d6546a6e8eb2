import { describe, expect, it } from "vitest";
import { RecentCalls } from "../../../src/domain/limits/recent-calls.ts";
import { CLIENT_IP, outcomes, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { startKeyward } from "../../support/worker/keyward.ts";
import { abortAllDurableObjects } from "../../support/worker/runtime.ts";

const lost = () => Promise.reject(new Error("Durable Object reset because its code was updated."));

const FAULTS = {
  "before its work": lost,
  "after its work": (proceed) => proceed().then(lost),
  "after its work, and the object loses its memory": (proceed) => proceed().then(abortAllDurableObjects).then(lost),
};

/** Fails every other call to a limit's object: each first try, and no retry. */
function failFirstTries({ storage }, fault) {
  let calls = 0;
  storage.break("DO", (proceed) => (calls++ % 2 === 0 ? fault(proceed) : proceed()));
}

describe.each(Object.entries(FAULTS))("when an object call fails %s", (_, fault) => {
  it("the request is served, and counted once by its address, its key's limit and its quota", async () => {
    const keyward = startKeyward({ RATE_LIMIT_MAX_REQUESTS: "10" });
    const { key } = await keyward.createKey({
      rateLimit: { limit: 5, windowSeconds: 60 },
      quota: { limit: 3, period: "total" },
    });
    failFirstTries(keyward, fault);
    for (const used of [1, 2, 3]) {
      const { status, headers } = await keyward.as(key).get("/books");
      expect([status, headers.get("ratelimit").match(/r=\d+/g)]).toEqual([
        200,
        [`r=${10 - used}`, `r=${5 - used}`, `r=${3 - used}`],
      ]);
    }
    expect(await keyward.whoami(key)).toBe("429 quota_exceeded");
  });

  it("a wrong key and a reported failure are one strike each", async () => {
    const keyward = startKeyward({ MAX_FAILED_AUTH_ATTEMPTS: "3" });
    failFirstTries(keyward, fault);
    expect(await keyward.whoami("wrong")).toBe("401 invalid_key");
    expect((await keyward.admin.post("/keyward/failures", { ip: CLIENT_IP, source: "login" })).body.banned).toBe(false);
    expect([await keyward.whoami("wrong"), await keyward.whoami("wrong")]).toEqual([
      "401 invalid_key",
      "403 ip_banned",
    ]);
  });

  it("an ephemeral key works once", async () => {
    const keyward = startKeyward();
    const { ephemeralMasterKey } = await keyward.succeed("post", "/api/admin/auth/ephemeral-master-key");
    failFirstTries(keyward, fault);
    expect([await keyward.whoami(ephemeralMasterKey), await keyward.whoami(ephemeralMasterKey)]).toEqual([
      "200",
      "401 revoked_key",
    ]);
  });
});

it("admits exactly the quota of 200 racing calls, of which a fifth lose an answer", async () => {
  const keyward = startKeyward();
  const { key } = await keyward.createKey({ quota: { limit: 100, period: "total" } });
  let calls = 0;
  keyward.storage.break("DO", (proceed) => (++calls % 5 === 0 && calls <= 200 ? proceed().then(lost) : proceed()));
  expect(outcomes(await times(200, () => keyward.as(key).get("/books")))).toEqual({
    200: 100,
    "429 quota_exceeded": 100,
  });
});

it("does not call an overloaded object again", async () => {
  const keyward = startKeyward();
  keyward.storage.break("DO", () => Promise.reject(Object.assign(new Error("overloaded"), { overloaded: true })));
  expect([await keyward.whoami(MASTER_KEY), keyward.storage.count("DO")]).toEqual(["503 unavailable", 1]);
});

it("stores the ids of the last 15 seconds only, and 64 at most", () => {
  const calls = new RecentCalls();
  for (let index = 0; index < 100; index++) calls.add(`early-${index}`, index);
  expect(calls.toStored().split(" ")).toEqual(Array.from({ length: 64 }, (_, index) => `early-${36 + index}`));
  calls.add("late", 15_098);
  expect(calls.toStored()).toBe("early-99 late");
});
