// For two workloads that are within a few percent, which whole rounds on a noisy machine cannot tell apart.
import type { Miniflare } from "miniflare";
import { median, percentile, rounded } from "./figures.ts";
import { load } from "./load.ts";
import { trafficFor, type Workload } from "./rig.ts";

const WARM_UP_SECONDS = 3;
const TURN_SECONDS = 0.15;
const TURNS = 150;

/** The two take short turns, so that each ratio compares the same moment. Gives the median ratio and its 95% confidence interval. */
export async function compareInTurns(miniflare: Miniflare, first: Workload, second: Workload) {
  const [a, b] = [await trafficFor(miniflare, first), await trafficFor(miniflare, second)];
  for (const traffic of [a, b]) await load(traffic, WARM_UP_SECONDS);
  const ratios: number[] = [];
  while (ratios.length < TURNS) {
    ratios.push((await load(a, TURN_SECONDS)).perSecond / (await load(b, TURN_SECONDS)).perSecond);
  }
  // The number of ratios below the true median is binomial.
  const margin = 0.98 / Math.sqrt(TURNS);
  const [from, to] = [0.5 - margin, 0.5 + margin].map((share) => rounded(percentile(ratios, share)));
  return { measured: rounded(median(ratios)), from, to };
}
