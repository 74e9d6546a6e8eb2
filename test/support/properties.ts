import * as fc from "fast-check";

/** Checks a property on a fixed seed. Await it. */
export const check = (...parts) => fc.assert(fc.property(...parts), { seed: 20_261_220, numRuns: 400 });

export const textOf = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 10 }).map((parts) => parts.join(""));

export const anyText = fc.string({ unit: "binary" });
