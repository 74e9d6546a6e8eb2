// `npm run bench:compare`: today's code against an earlier commit. docs/performance.md has the method.
import { parseArgs } from "node:util";
import type { Miniflare } from "miniflare";
import { checkOutCommit, LATEST_RELEASE, RELEASES } from "../scripts/release.ts";
import { bundle } from "../scripts/workerd.ts";
import { median, rounded } from "./figures.ts";
import { load, type Traffic } from "./load.ts";
import { prepareCommonWorkloads, startAlone, trafficFor } from "./rig.ts";

const { values: options } = parseArgs({
  options: {
    json: { type: "boolean" },
    against: { type: "string", default: RELEASES[LATEST_RELEASE] },
    only: { type: "string" },
    rounds: { type: "string", default: "5" },
  },
});
const rounds = Number(options.rounds);
if (!(Number.isInteger(rounds) && rounds >= 1 && rounds <= 50)) throw new Error("--rounds takes 1 to 50.");

const WARM_UP_TURNS = 8;
const TURNS = 40;
const TURN_SECONDS = 0.25;

/** The two take short turns, and take turns at going first, so that the machine's drift falls on both alike. */
async function rateRatio(traffic: Traffic[], turns: number): Promise<number> {
  const sides = traffic.map((own) => ({ own, total: 0 }));
  for (let turn = 0; turn < turns; turn++) {
    for (const side of turn % 2 ? sides.toReversed() : sides)
      side.total += (await load(side.own, TURN_SECONDS)).perSecond;
  }
  const [today = 0, earlier = 0] = sides.map(({ total }) => total);
  return today / earlier;
}

/** Each build has a process of its own. In a shared one, the other's turn would pay for its timers and flushes. */
async function measureRound(scripts: string[]): Promise<[workload: string, ratio: number][]> {
  const processes: Miniflare[] = [];
  try {
    const byWorkload: Record<string, Traffic[]> = {};
    for (const script of scripts) {
      const miniflare = await startAlone(script);
      processes.push(miniflare);
      for (const [name, workload] of Object.entries(await prepareCommonWorkloads(miniflare)))
        byWorkload[name] = [...(byWorkload[name] ?? []), await trafficFor(miniflare, workload)];
    }
    const ratios: [string, number][] = [];
    for (const [name, traffic] of Object.entries(byWorkload)) {
      if (options.only && !options.only.split(",").includes(name)) continue;
      await rateRatio(traffic, WARM_UP_TURNS);
      ratios.push([name, await rateRatio(traffic, TURNS)]);
    }
    return ratios;
  } finally {
    await Promise.all(processes.map((miniflare) => miniflare.dispose()));
  }
}

const scripts = [bundle(), bundle("src/index.ts", checkOutCommit(options.against))];
const measured: Record<string, number[]> = {};
for (let round = 1; round <= rounds; round++) {
  console.error(`Round ${round} of ${rounds}`);
  for (const [name, ratio] of await measureRound(scripts)) measured[name] = [...(measured[name] ?? []), rounded(ratio)];
}
const ratios = Object.fromEntries(
  Object.entries(measured).map(([name, all]) => [
    name,
    { median: rounded(median(all)), lowest: Math.min(...all), highest: Math.max(...all) },
  ]),
);
if (options.json) console.log(JSON.stringify({ against: options.against, rounds, ratios }));
else console.table(ratios);
