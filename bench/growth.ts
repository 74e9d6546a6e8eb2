// `npm run bench:growth`: feeds each reader of untrusted text its worst inputs at one and ten times the size.
import { randomUUID } from "node:crypto";
import { parseArgs } from "node:util";
import type { Miniflare } from "miniflare";
import { allocatedBytes } from "../scripts/inspector.ts";
import { checkOutRelease, LATEST_RELEASE } from "../scripts/release.ts";
import { seedKeys } from "../scripts/seed.ts";
import { bundle, keywardWorker, launch, originOf, worker } from "../scripts/workerd.ts";
import { median, rounded } from "./figures.ts";
import { GROWTH_CASES, GROWTH_POLICY, type Input } from "./growth-cases.ts";
import { countingTwin } from "./rig.ts";

const { values: options } = parseArgs({
  options: { json: { type: "boolean" }, release: { type: "boolean" }, only: { type: "string", default: "" } },
});

const MASTER_KEY = randomUUID();
const ADDRESSES = { banned: "192.0.2.66", stranger: "192.0.2.1", console: "127.0.0.1" };
/** Ten times the input may cost this many times as much; the rest allows for noise and for the garbage collector. */
const MOST_GROWTH = 20;
/** Below these, a figure is mostly the fixed cost of a request, and its ratio says nothing. */
const FLOORS = { ms: 2, allocatedKb: 200, rowsRead: 20, replyKb: 1 };
const LISTED_KEYS = 10_000;

type Cost = typeof FLOORS;
/** Sends one input, or a series of them, and gives the last status and the bytes of all the replies. */
type Work = (origin: string) => Promise<{ status: number; bytes: number }>;

async function send(origin: string, { path, sender, headers, ...init }: Input) {
  const identity = {
    "cf-connecting-ip": sender ? ADDRESSES[sender] : "198.51.100.1",
    ...(!sender && { "x-api-key": MASTER_KEY }),
  };
  const response = await fetch(origin + path, { ...init, headers: { ...identity, ...headers }, redirect: "manual" });
  const text = await response.text();
  if (response.status >= 500) throw new Error(`${path.slice(0, 40)} gave ${response.status}: ${text.slice(0, 200)}`);
  return { status: response.status, bytes: Buffer.byteLength(text), text };
}

async function measure(miniflare: Miniflare, work: Work): Promise<Cost & { status: number }> {
  const [origin, counted] = [await originOf(miniflare, "keyward"), await originOf(miniflare, "keyward-counted")];
  const rowsRead = async () => ((await (await fetch(`${counted}/counts`)).json()) as { d1RowsRead: number }).d1RowsRead;
  const before = await rowsRead();
  const { status, bytes } = await work(counted);
  const rows = (await rowsRead()) - before;
  const allocated = await allocatedBytes(miniflare, "keyward", () => work(origin));
  const times: number[] = [];
  for (const stopAt = performance.now() + 2000; times.length < 7 && performance.now() < stopAt; ) {
    const began = performance.now();
    await work(origin);
    times.push(performance.now() - began);
  }
  return { status, ms: median(times), allocatedKb: allocated / 1024, rowsRead: rows, replyKb: bytes / 1024 };
}

function compare(small: Cost, large: Cost & { status: number }) {
  const names = Object.keys(FLOORS) as (keyof Cost)[];
  const growth = (name: keyof Cost): number => large[name] / Math.max(small[name], FLOORS[name]);
  const figures = names.map((name) => [name, `${rounded(small[name])} → ${rounded(large[name])}`]);
  const worst = Math.max(...names.map(growth));
  return { status: large.status, ...Object.fromEntries(figures), growth: rounded(worst), linear: worst <= MOST_GROWTH };
}

async function measureListing(miniflare: Miniflare, count: number, query: string) {
  const database = await miniflare.getD1Database("KEYWARD_DB", "keyward");
  for (const statement of ["delete from api_keys", ...seedKeys(count, "large")])
    await database.prepare(statement).run();
  return measure(miniflare, async (origin) => {
    let bytes = 0;
    for (let cursor: string | null = ""; cursor !== null; ) {
      const page = await send(origin, { path: `/admin/api-keys?${query}&limit=200&cursor=${cursor}` });
      bytes += page.bytes;
      cursor = JSON.parse(page.text).nextCursor;
    }
    return { status: 200, bytes };
  });
}

const script = bundle("src/index.ts", options.release ? checkOutRelease(LATEST_RELEASE) : undefined);
const unlimited = "1000000000";
const settings = {
  ...{ ENVIRONMENT: "development", ENCRYPTION_SALT: MASTER_KEY, MASTER_KEY, STORAGE_TIMEOUT_MS: "60000" },
  ...{
    RATE_LIMIT_MAX_REQUESTS: unlimited,
    RATE_LIMIT_KEY_GENERATION: unlimited,
    RATE_LIMIT_EXCLUDED_PATHS: "/keyward/console",
  },
};
const proxying = { serviceBindings: { UPSTREAM: "upstream" }, home: "keyward" };
const miniflare = await launch(
  [
    keywardWorker("keyward", script, settings, proxying),
    countingTwin("keyward", keywardWorker("keyward-counted", script, settings, proxying), script),
    worker("upstream", "export default { fetch: async (request) => (await request.bytes(), new Response()) }"),
  ],
  { inspectorPort: 0, handleStructuredLogs() {} },
);
try {
  const origin = await originOf(miniflare, "keyward");
  await send(origin, { path: "/admin/policy", method: "PUT", body: JSON.stringify(GROWTH_POLICY) });
  await send(origin, { path: "/admin/security/bans", method: "POST", body: JSON.stringify({ ip: ADDRESSES.banned }) });

  const report: Record<string, ReturnType<typeof compare>> = {};
  const sending = (input: Input) => measure(miniflare, (at) => send(at, input));
  const cases = [
    ...Object.entries(GROWTH_CASES).map(([name, { size, input }]) => ({
      name,
      at: (share: number) => sending(input(size * share)),
    })),
    ...["sort=-createdAt", "sort=expiresAt&organizationId=large"].map((query) => ({
      name: `listing: ${query}`,
      at: (share: number) => measureListing(miniflare, LISTED_KEYS * share, query),
    })),
  ];
  for (const { name, at } of cases.filter(({ name }) => name.includes(options.only))) {
    console.error(name);
    report[name] = compare(await at(0.1), await at(1));
  }
  if (options.json) console.log(JSON.stringify(report));
  else console.table(report);
  if (!Object.values(report).every(({ linear }) => linear)) process.exitCode = 1;
} finally {
  await miniflare.dispose();
}
