// `npm run bench:cpu`: what an isolate's first requests cost, beside the release. docs/performance.md has the method.
import { execFileSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { cpuSamples } from "../scripts/inspector.ts";
import { checkOutRelease, LATEST_RELEASE } from "../scripts/release.ts";
import { bundle, keywardWorker, launch, worker } from "../scripts/workerd.ts";
import { median, rounded } from "./figures.ts";
import { ask, createKeys, MASTER_SETTINGS } from "./rig.ts";

const { values: options } = parseArgs({
  options: { json: { type: "boolean" }, isolates: { type: "string", default: "15" } },
});
const isolates = Number(options.isolates);
if (!(Number.isInteger(isolates) && isolates >= 1 && isolates <= 40)) throw new Error("--isolates takes 1 to 40.");

/** An isolate's first flush comes a second after its first request. */
const FIRST_FLUSH_MS = 1000;

const busyMsOf = (samples: { busyMs: number }[]): number => samples.reduce((sum, { busyMs }) => sum + busyMs, 0);

/** V8's sampler is a thread of workerd. On the same core as the isolate, it would sleep through a short burst of work. Linux only. */
function separateSampler(): void {
  const pid = execFileSync("pgrep", ["-P", String(process.pid), "-x", "workerd"], { encoding: "utf8" }).trim();
  execFileSync("taskset", ["--all-tasks", "--cpu-list", "--pid", "1", pid]);
  execFileSync("taskset", ["--cpu-list", "--pid", "0", pid]);
}

const scripts = { keyward: bundle(), release: bundle("src/index.ts", checkOutRelease(LATEST_RELEASE)) };
const numbers = Array.from({ length: isolates }, (_, index) => index + 1);

// The objects run in the isolate named after the subject, so their time is not counted, as on Cloudflare.
const miniflare = await launch(
  [
    worker("upstream", "export default { fetch: () => Response.json({ books: [] }) }"),
    ...Object.entries(scripts).flatMap(([home, script]) =>
      [home, ...numbers.map((number) => `${home}-${number}`)].map((name) =>
        keywardWorker(name, script, MASTER_SETTINGS, { home, serviceBindings: { UPSTREAM: "upstream" } }),
      ),
    ),
  ],
  { inspectorPort: 0 },
);

try {
  const subjects = [];
  for (const home of Object.keys(scripts)) {
    const [key] = await createKeys(miniflare, home, 1);
    await ask(miniflare, home, "GET /books", undefined, { key });
    subjects.push({ home, key, firstRequest: [] as number[], firstFlush: [] as number[] });
  }
  for (const number of numbers) {
    for (const { home, key, firstRequest, firstFlush } of subjects) {
      const name = `${home}-${number}`;
      const samples = await cpuSamples(miniflare, name, async () => {
        separateSampler();
        await ask(miniflare, name, "GET /books", undefined, { key });
        await sleep(1.5 * FIRST_FLUSH_MS);
      });
      const flushAtMs = (samples[0]?.atMs ?? 0) + 0.9 * FIRST_FLUSH_MS;
      firstRequest.push(busyMsOf(samples.filter(({ atMs }) => atMs < flushAtMs)));
      firstFlush.push(busyMsOf(samples.filter(({ atMs }) => atMs >= flushAtMs)));
    }
  }
  const figures = (what: string, values: number[]) => ({
    [`${what}Ms`]: rounded(median(values)),
    [`${what}Range`]: `${rounded(Math.min(...values))} to ${rounded(Math.max(...values))}`,
  });
  const report = Object.fromEntries(
    subjects.map(({ home, firstRequest, firstFlush }) => [
      home,
      { ...figures("firstRequest", firstRequest), ...figures("firstFlush", firstFlush) },
    ]),
  );
  if (options.json) console.log(JSON.stringify(report));
  else console.table(report);
} finally {
  await miniflare.dispose();
}
