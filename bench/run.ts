// `npm run bench`. docs/performance.md has the method and the options.
import { hash } from "node:crypto";
import { cpus } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import type { Miniflare } from "miniflare";
import { liveHeapMb } from "../scripts/inspector.ts";
import { median, percentile, rounded } from "./figures.ts";
import { CONNECTIONS, load, type Sample } from "./load.ts";
import { ask, importKeys, prepareLarge, prepareWorkloads, startRig, trafficFor, type Workload } from "./rig.ts";

type Counts = Record<string, number>;
type Workloads = Awaited<ReturnType<typeof prepareWorkloads>>;

const { values: options } = parseArgs({
  options: {
    json: { type: "boolean" },
    memory: { type: "boolean" },
    rounds: { type: "string", default: "7" },
    seconds: { type: "string", default: "1" },
  },
});
const [rounds, seconds] = [Number(options.rounds), Number(options.seconds)];
if (!(Number.isInteger(rounds) && rounds >= 1 && rounds <= 50 && seconds > 0 && seconds <= 30)) {
  throw new Error("--rounds takes 1 to 50, and --seconds more than 0 and at most 30.");
}

/** Not measured. Objects are evicted while the other workloads run, and this wakes them. */
const LEAD_IN_SECONDS = 0.5;
/** Longer than the interval between usage flushes, so that a count holds the ordinary share of them. */
const COUNTING_SECONDS = 6;
const FLUSH_WAIT_MS = 5500;

const mapValues = <From, To>(record: Record<string, From>, change: (value: From, name: string) => To) =>
  Object.fromEntries(Object.entries(record).map(([name, value]) => [name, change(value, name)]));

/** Workloads that are compared run back to back, since the machine's speed drifts over seconds. */
const GROUPS: (keyof Workloads)[][] = [
  ["bare", "hot", "hotLarge", "betterAuth", "plan"],
  ["passThrough", "headersOnly", "gateway", "gatewayLarge"],
  ["spread", "betterAuthSpread", "planSpread", "oneWrite"],
  ["bannedFlood"],
];

/** Repeatable. In a fixed order, one workload's after-effects (evictions, flushes) would always fall on the same other. */
function shuffled<Item>(items: Item[], round: number): Item[] {
  const place = (item: Item): string => hash("sha256", `${round} ${item}`);
  return items.toSorted((a, b) => place(a).localeCompare(place(b)));
}

/** Each round visits every workload, so that a slow minute on the machine falls on all alike. Round 0 warms up. */
async function measureSpeed(miniflare: Miniflare, workloads: Workloads): Promise<Record<string, Sample[]>> {
  const samples = mapValues(workloads, (): Sample[] => []);
  for (let round = 0; round <= rounds; round++) {
    console.error(round === 0 ? "Warming up" : `Round ${round} of ${rounds}`);
    for (const name of shuffled(GROUPS, round).flatMap((group) => shuffled(group, round))) {
      const traffic = await trafficFor(miniflare, workloads[name]);
      await load(traffic, LEAD_IN_SECONDS);
      const sample = await load(traffic, seconds);
      if (round > 0) samples[name]?.push(sample);
    }
  }
  return samples;
}

async function countStorage(miniflare: Miniflare, workload: Workload, mostRequests?: number): Promise<Counts> {
  const twin = { ...workload, worker: `${workload.worker}-counted` };
  const before = await ask<Counts>(miniflare, twin.worker, "GET /counts");
  const { requests } = await load(await trafficFor(miniflare, twin), COUNTING_SECONDS, mostRequests);
  // A single request is counted up to its reply; a run, up to its last flush.
  if (requests > 1) await sleep(FLUSH_WAIT_MS);
  const after = await ask<Counts>(miniflare, twin.worker, "GET /counts");
  return mapValues(after, (count, name) =>
    rounded(((count - (before[name] ?? 0)) * (requests > 1 ? 1000 : 1)) / requests),
  );
}

async function measure(miniflare: Miniflare) {
  const workloads = await prepareWorkloads(miniflare);
  const samples = await measureSpeed(miniflare, workloads);
  const speed = mapValues(samples, (runs) => {
    const rates = runs.map(({ perSecond }) => perSecond);
    const middle = (figure: keyof Sample): number => rounded(median(runs.map((run) => run[figure])));
    const range = { slowest: Math.round(Math.min(...rates)), fastest: Math.round(Math.max(...rates)) };
    return {
      perSecond: Math.round(median(rates)),
      ...range,
      p50Ms: middle("p50Ms"),
      p99Ms: middle("p99Ms"),
      generatorCpu: middle("generatorCpu"),
    };
  });
  const rate = (name: keyof Workloads): number => speed[name]?.perSecond ?? Number.NaN;
  const ratio = (of: keyof Workloads, to: keyof Workloads) => {
    const inRounds = (samples[of] ?? []).map(
      ({ perSecond }, round) => perSecond / (samples[to]?.[round]?.perSecond ?? 0),
    );
    const [lowerQuartile, upperQuartile] = [0.25, 0.75].map((share) => rounded(percentile(inRounds, share)));
    return [`${of} / ${to}`, { measured: rounded(median(inRounds)), lowerQuartile, upperQuartile }] as const;
  };

  console.error("Counting storage calls");
  const coldRequest = await countStorage(miniflare, workloads.hot, 1);
  await sleep(FLUSH_WAIT_MS);
  const { hot, spread, plan, planSpread, bannedFlood, betterAuth } = workloads;
  const storagePer1000: Record<string, Counts> = {};
  for (const [name, workload] of Object.entries({ hot, spread, plan, planSpread, bannedFlood, betterAuth })) {
    storagePer1000[name] = await countStorage(miniflare, workload);
  }
  const ratios = [
    ratio("headersOnly", "passThrough"),
    ratio("hot", "betterAuth"),
    ratio("hot", "bare"),
    ratio("spread", "betterAuthSpread"),
    ratio("plan", "betterAuth"),
    ratio("planSpread", "betterAuthSpread"),
    ratio("oneWrite", "betterAuthSpread"),
    ratio("gateway", "passThrough"),
    ratio("hotLarge", "hot"),
    ratio("gatewayLarge", "gateway"),
  ];
  return {
    ...{ hot: rate("hot"), spread: rate("spread"), bare: rate("bare"), betterAuth: rate("betterAuth") },
    tables: { speed, ratios: Object.fromEntries(ratios), storagePer1000, coldRequest },
    method: { rounds, seconds, connections: CONNECTIONS, cores: cpus().length, cpu: cpus()[0]?.model },
  };
}

/** The large case's heap as more and more different keys are used, well past the number that the cache holds. */
async function measureMemory(miniflare: Miniflare) {
  await prepareLarge(miniflare);
  const keys = await importKeys(miniflare, "large", 30);
  const heapMbByKeysUsed: Counts = { 0: rounded(await liveHeapMb(miniflare, "large")) };
  for (let used = 10_000; used <= keys.length; used += 10_000) {
    const callers = keys.slice(used - 10_000, used).map((key) => ({ key, ip: "203.0.113.1" }));
    await load(
      await trafficFor(miniflare, { worker: "large", path: "/books", status: 200, callers }),
      600,
      callers.length,
    );
    heapMbByKeysUsed[used] = rounded(await liveHeapMb(miniflare, "large"));
  }
  return { tables: { heapMbByKeysUsed } };
}

const miniflare = await startRig(options.memory === true);
try {
  const report = await (options.memory ? measureMemory : measure)(miniflare);
  if (options.json) console.log(JSON.stringify(report));
  else {
    for (const [title, table] of Object.entries(report.tables)) {
      console.log(title);
      console.table(table);
    }
    if ("method" in report) console.log(report.method);
  }
} finally {
  await miniflare.dispose();
}
