import * as fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { Records } from "../../../src/domain/limits/records.ts";
import { take, totalOf } from "../../../src/domain/limits/window.ts";
import { WindowStore } from "../../../src/domain/limits/window-store.ts";
import { check } from "../../support/properties.ts";
import { bindings, runInDurableObject } from "../../support/worker/runtime.ts";

/** The most units that any half-open window holds. */
function fullestWindow(uses, windowMs) {
  let [fullest, held, oldest] = [0, 0, 0];
  for (const use of uses.sort((a, b) => a.at - b.at)) {
    held += use.count;
    while (uses[oldest].at + windowMs <= use.at) held -= uses[oldest++].count;
    fullest = Math.max(fullest, held);
  }
  return fullest;
}

describe("the sliding window", () => {
  const arrival = fc.record({
    gap: fc.oneof(fc.nat(3), fc.nat(400)),
    cost: fc.oneof({ arbitrary: fc.constant(1), weight: 3 }, fc.integer({ min: 1, max: 400 })),
    lease: fc.option(fc.record({ wanted: fc.nat(500), ms: fc.integer({ min: 1, max: 1500 }) }), { nil: undefined }),
    usedShare: fc.constantFrom(0, 0.5, 1),
    usedAtShare: fc.constantFrom(0, 0.5, 1),
    holderCrashes: fc.boolean(),
    restart: fc.noBias(fc.nat(9)).map((draw) => draw === 0),
  });
  const arrivals = fc.array(arrival, { minLength: 50, maxLength: 200 });

  /** Plays the arrivals against an object's real storage, and gives the uses that were admitted. */
  function play(storage, window, steps, seen) {
    const uses = [];
    let [windows, returns] = [new WindowStore(new Records(storage)), []];
    for (const { gap, cost, lease, usedShare, usedAtShare, holderCrashes, restart } of steps) {
      vi.advanceTimersByTime(gap);
      const now = Date.now();
      if (restart) {
        seen.restartsOnAReserve += vi.getTimerCount();
        // Clearing the timers also rewinds the clock.
        vi.clearAllTimers().setSystemTime(now);
        windows = new WindowStore(new Records(storage));
      }
      for (const { permits } of returns.filter(({ at }) => at <= now)) windows.giveBack(window.name, permits);
      returns = returns.filter(({ at }) => at > now);
      const { admitted, permits } = windows.take(window, cost, now, lease);
      if (admitted) uses.push({ at: now, count: cost });
      if (!permits) continue;
      seen.leases++;
      const used = Math.floor(permits.count * usedShare);
      uses.push({ at: now + (lease.ms - 1) * usedAtShare, count: used });
      if (!holderCrashes) returns.push({ at: now + lease.ms, permits: { ...permits, count: permits.count - used } });
    }
    // Fills the window to the last unit, so that any use the store has forgotten shows.
    for (let cost = 4096; cost >= 1; cost /= 2) {
      if (windows.take(window, cost, Date.now()).admitted) uses.push({ at: Date.now(), count: cost });
    }
    vi.clearAllTimers();
    return uses;
  }

  it("writes once a second while it is steadily busy, and the true count when it is quiet", async () => {
    await runInDurableObject(bindings.KEYWARD_LIMITER.getByName("steady"), (_, { storage }) => {
      vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"] });
      const records = new Records(storage.kv);
      const windows = new WindowStore(records);
      const callFor = (seconds) => {
        for (let call = 0; call < seconds * 8; call++) {
          windows.take({ name: "general", limit: 1000, windowMs: 60_000 }, 1, Date.now());
          vi.advanceTimersByTime(125);
        }
      };
      callFor(1);
      const write = vi.spyOn(records, "write");
      callFor(10);
      const writes = write.mock.calls.length;
      vi.advanceTimersByTime(1500);
      vi.useRealTimers();
      expect(writes).toBeLessThanOrEqual(10);
      expect(totalOf(storage.kv.get("window:general").value)).toBe(88);
    });
  });

  it("never holds more than its limit, over random arrivals, leases, give-backs and restarts", async () => {
    const seen = { leases: 0, restartsOnAReserve: 0 };
    let run = 0;
    await runInDurableObject(bindings.KEYWARD_LIMITER.getByName("properties"), async (_, { storage }) => {
      vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"], now: 1_000_003 });
      await check(
        fc.constantFrom(3, 500, 1000, 1001, 4000),
        fc.constantFrom(1000, 2500),
        arrivals,
        (limit, windowMs, steps) => {
          const uses = play(storage.kv, { name: `run ${run++}`, limit, windowMs }, steps, seen);
          expect(fullestWindow(uses, windowMs)).toBeLessThanOrEqual(limit);
        },
      ).finally(() => vi.useRealTimers());
    });
    expect(Math.min(seen.leases, seen.restartsOnAReserve)).toBeGreaterThan(500);
  });

  it("is exact up to 1,000: it refuses only a full window, and names the true wait", async () => {
    await check(fc.integer({ min: 1, max: 20 }), fc.array(fc.nat(300), { minLength: 40 }), (limit, gaps) => {
      const rule = { limit, windowMs: 1000 };
      const admitted = [];
      let [stored, now] = [undefined, 0];
      for (const gap of gaps) {
        now += gap;
        const taking = take(stored, rule, 1, now, { wanted: 100, ms: 1000 });
        expect(taking.admitted).toBe(admitted.filter((at) => at + 1000 > now).length < limit);
        if (taking.admitted) {
          admitted.push(now);
          stored = taking.log;
        } else {
          expect([-1, 0].map((offset) => take(stored, rule, 1, now + taking.resetInMs + offset).admitted)).toEqual([
            false,
            true,
          ]);
        }
      }
    });
  });

  it("stays about a thousand entries long under any limit", () => {
    let stored = null;
    for (let now = 0; now < 20_000; now += 3) stored = take(stored, { limit: 1e9, windowMs: 10_000 }, 1, now).log;
    expect(stored.times.length).toBeLessThanOrEqual(1002);
  });
});
