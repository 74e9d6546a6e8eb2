import * as fc from "fast-check";
import { expect, it } from "vitest";
import { BoundedMap } from "../../src/base/bounded-map.ts";
import { check } from "../support/properties.ts";

it("a bounded map keeps the newest entries that fit", async () => {
  await check(
    fc.array(fc.tuple(fc.constantFrom(..."abcdefgh"), fc.integer({ min: 1, max: 6 })), { minLength: 1 }),
    (entries) => {
      const map = new BoundedMap(10, (weight) => weight);
      for (const [key, weight] of entries) map.set(key, weight);
      expect([..."abcdefgh"].reduce((sum, key) => sum + (map.get(key) ?? 0), 0)).toBeLessThanOrEqual(10);
      expect(map.get(entries.at(-1)[0])).toBe(entries.at(-1)[1]);
    },
  );
});
