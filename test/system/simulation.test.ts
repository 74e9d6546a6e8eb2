import { expect, it } from "vitest";
import { buildProgram } from "../simulation/program.ts";
import { simulate } from "../simulation/scenario.ts";

const source = buildProgram();
const seeds = (count) => Array.from({ length: count }, (_, index) => index + 1);

const USUAL_SEEDS = 3;

// `SEEDS=300 npm test -- system/simulation` searches further.
it.each(seeds(Number(process.env.SEEDS ?? USUAL_SEEDS)))(
  "the guarantees hold under delay, loss, eviction and crashes (seed %i)",
  async (seed) => {
    const { violations, outcomes, confirmed } = await simulate(source, seed);
    expect(violations).toEqual([]);
    // Refusing everything would also break no guarantee. A few later seeds cut D1 off for long, and rightly get more 503s.
    expect(outcomes[200]).toBeGreaterThan(seed <= USUAL_SEEDS ? (outcomes["503 unavailable"] ?? 0) : 0);
    expect(confirmed).toBeGreaterThan(5);
  },
);

it("a seed always gives the same run", async () => {
  expect(await simulate(source, 1)).toEqual(await simulate(source, 1));
});
