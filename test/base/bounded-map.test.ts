import * as fc from "fast-check";
import { expect, it } from "vitest";
import { BoundedMap } from "../../src/base/bounded-map.ts";
import { check } from "../support/properties.ts";

it("keeps exactly the newest entries that fit", async () => {
  const keys = [..."abcdefgh"];
  const step = fc.tuple(fc.constantFrom(...keys), fc.option(fc.integer({ min: 1, max: 6 }), { nil: "delete" }));
  await check(fc.array(step, { minLength: 10 }), (steps) => {
    const map = new BoundedMap(10, (weight) => weight);
    let expected = [];
    for (const [key, weight] of steps) {
      expected = expected.filter(([kept]) => kept !== key);
      if (weight === "delete") map.delete(key);
      else {
        map.set(key, weight);
        expected.push([key, weight]);
      }
      while (expected.reduce((sum, entry) => sum + entry[1], 0) > 10) expected.shift();
      expect(keys.map((name) => map.get(name))).toEqual(keys.map((name) => new Map(expected).get(name)));
    }
  });
});
