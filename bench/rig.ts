// One workerd process that holds Keyward and its references, and the data that each workload needs.
import { createHash, randomUUID } from "node:crypto";
import { buildSync } from "esbuild";
import type { Miniflare, V4WorkerOptions } from "miniflare";
import { checkOutRelease, LATEST_RELEASE } from "../scripts/release.ts";
import { seedIpRules, seedKeys } from "../scripts/seed.ts";
import { bundle, keywardWorker, launch, worker } from "../scripts/workerd.ts";
import { ORIGIN, type Traffic } from "./load.ts";

export interface Workload extends Omit<Traffic, "port"> {
  worker: string;
}

const LARGE = { keys: 100_000, ipRules: 10_000, policyRules: 1000 };
const SPREAD = 200;
const WHOAMI = "/keyward/whoami";
const MASTER_KEY = randomUUID();
export const MASTER_SETTINGS = { ENCRYPTION_SALT: MASTER_KEY, MASTER_KEY };
const BANNED_IP = "192.0.2.66";

/** Every check is on, as in production. Only the limits differ from the defaults. */
function settingsWith(limit: number): Record<string, string> {
  return {
    ...MASTER_SETTINGS,
    RATE_LIMIT_MAX_REQUESTS: String(limit),
    RATE_LIMIT_KEY_GENERATION: "1000",
  };
}

export function build(name: string): string {
  const { outputFiles } = buildSync({
    entryPoints: [`${import.meta.dirname}/workers/${name}.ts`],
    bundle: true,
    write: false,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*", "./subject.js"],
  });
  return outputFiles[0]?.text ?? "";
}

/** A Worker whose entry is `wrapper`, which imports `script` as ./subject.js. */
export function wrapped(original: V4WorkerOptions, wrapper: string, script: string): V4WorkerOptions {
  const modules = [
    { type: "ESModule", path: "/wrapper.js", contents: wrapper },
    { type: "ESModule", path: "/subject.js", contents: script },
  ];
  return { ...original, modules } as V4WorkerOptions;
}

/** The same Worker on the same storage, in a fresh isolate that counts its storage calls. */
export function countingTwin(name: string, original: V4WorkerOptions, script: string): V4WorkerOptions {
  const { durableObjects } = original;
  const ownReplica = durableObjects && {
    ...durableObjects,
    KEYWARD_REPLICA: { className: "Replica", useSQLite: true },
  };
  return wrapped({ ...original, name: `${name}-counted`, durableObjects: ownReplica }, build("counting"), script);
}

export function startRig(inspected: boolean): Promise<Miniflare> {
  const [keyward, rival] = [bundle(), build("better-auth")];
  const release = bundle("src/index.ts", checkOutRelease(LATEST_RELEASE));
  const common = { unsafeDirectSockets: [{ host: "127.0.0.1", port: 0, proxy: true }] };
  const proxying = { ...common, serviceBindings: { UPSTREAM: "upstream" } };
  const betterAuth = worker("better-auth", rival, { ...common, d1Databases: { DB: "better-auth" } });
  const limits = { small: 1_000_000_000, spread: 1000, large: 1_000_000_000, plan: 60 };
  return launch(
    [
      worker("upstream", "export default { fetch: () => Response.json({ books: [] }) }"),
      worker("bare", build("bare"), common),
      worker("pass-through", build("pass-through"), proxying),
      worker("headers-only", build("headers-only"), proxying),
      betterAuth,
      countingTwin("better-auth", betterAuth, rival),
      keywardWorker("small-release", release, settingsWith(limits.small), proxying),
      keywardWorker("spread-release", release, settingsWith(limits.spread), proxying),
      ...Object.entries(limits).flatMap(([name, limit]) => [
        keywardWorker(name, keyward, settingsWith(limit), proxying),
        countingTwin(
          name,
          keywardWorker(`${name}-counted`, keyward, settingsWith(limit), { ...proxying, home: name }),
          keyward,
        ),
      ]),
    ],
    inspected ? { inspectorPort: 0 } : {},
  );
}

export async function ask<Reply>(
  miniflare: Miniflare,
  name: string,
  route: string,
  body?: unknown,
  { key = MASTER_KEY as string, ip = "198.51.100.1", status = 200 } = {},
): Promise<Reply> {
  const [method, path] = route.split(" ");
  const headers = { "x-api-key": key, "cf-connecting-ip": ip };
  const response = await (await miniflare.getWorker(name)).fetch(ORIGIN + path, {
    method,
    headers,
    body: JSON.stringify(body),
  });
  const text = await response.text();
  if (response.status !== status) throw new Error(`${route} on ${name} gave ${response.status}: ${text}`);
  return JSON.parse(text);
}

export async function createKeys(
  miniflare: Miniflare,
  name: string,
  count: number,
  fields: object = {},
): Promise<string[]> {
  const keys: string[] = [];
  while (keys.length < count) {
    keys.push(
      (
        await ask<{ key: string }>(
          miniflare,
          name,
          "POST /admin/api-keys",
          { name: "Bench", ...fields },
          { status: 201 },
        )
      ).key,
    );
  }
  return keys;
}

/** One key for each of `count` organizations on a plan whose limit and quota are counted, and never reached. */
async function createCustomers(miniflare: Miniflare, count: number): Promise<string[]> {
  const plan = {
    name: "Pro",
    rateLimit: { limit: 1_000_000, windowSeconds: 60 },
    quota: { limit: 1e9, period: "month" },
  };
  await ask(miniflare, "plan", "PUT /keyward/plans/pro", plan);
  const backend = { role: "Administrator", trusted: true };
  const [key] = await createKeys(miniflare, "plan", 1, backend);
  const create = <Reply>(path: string, body: object) =>
    ask<Reply>(miniflare, "plan", `POST ${path}`, body, { key, status: 201 });
  const keys: string[] = [];
  while (keys.length < count) {
    const { id } = await create<{ id: string }>("/admin/organizations", { name: "Bench", planId: "pro" });
    keys.push((await create<{ key: string }>("/admin/api-keys", { name: "Bench", organizationId: id })).key);
  }
  return keys;
}

export async function prepareLarge(miniflare: Miniflare): Promise<string[]> {
  const keys = await createKeys(miniflare, "large", 1);
  const database = await miniflare.getD1Database("KEYWARD_DB", "large");
  for (const statement of [...seedKeys(LARGE.keys), seedIpRules(LARGE.ipRules)])
    await database.prepare(statement).run();
  const others = Array.from({ length: LARGE.policyRules - 1 }, (_, index) => ({
    path: `/area-${index}/:id/*`,
    role: "Curator",
  }));
  await ask(miniflare, "large", "PUT /admin/policy", { rules: [...others, { path: "/books", role: "Consumer" }] });
  await ask(miniflare, "large", `GET ${WHOAMI}`, undefined, {
    ip: `2001:db8::${LARGE.ipRules.toString(16)}`,
    status: 403,
  });
  return keys;
}

/** Imports `thousands` × 1,000 keys whose secrets are known. */
export async function importKeys(miniflare: Miniflare, name: string, thousands: number): Promise<string[]> {
  const batches = Array.from({ length: thousands }, () => Array.from({ length: 1000 }, () => randomUUID()));
  const record = (key: string) => ({ hash: createHash("sha256").update(key).digest("hex"), scheme: "sha256" });
  for (const batch of batches) await ask(miniflare, name, "POST /admin/api-keys/import", { keys: batch.map(record) });
  return batches.flat();
}

export async function prepareWorkloads(miniflare: Miniflare) {
  const on = (name: string, keys: string[], path = WHOAMI): Workload => ({
    worker: name,
    path,
    status: 200,
    callers: keys.map((key, index) => ({ key, ip: `203.0.113.${index + 1}` })),
  });
  const rivalKeys = await ask<string[]>(miniflare, "better-auth", `POST /setup?keys=${SPREAD}`);
  const hotKey = await createKeys(miniflare, "small", 1);
  const releaseKey = await createKeys(miniflare, "small-release", 1);
  const customers = await createCustomers(miniflare, SPREAD + 1);
  const largeKey = await prepareLarge(miniflare);
  const guesses = Array.from({ length: SPREAD }, () => ({ key: randomUUID(), ip: BANNED_IP }));
  for (const guess of guesses.slice(0, 5))
    await ask(miniflare, "small", `GET ${WHOAMI}`, undefined, { ...guess, status: 401 });
  return {
    bare: on("bare", hotKey),
    hot: on("small", hotKey),
    hotRelease: on("small-release", releaseKey),
    hotLarge: on("large", largeKey),
    betterAuth: on("better-auth", rivalKeys.slice(0, 1)),
    spread: on("spread", await createKeys(miniflare, "spread", SPREAD)),
    spreadRelease: on("spread-release", await createKeys(miniflare, "spread-release", SPREAD)),
    betterAuthSpread: on("better-auth", rivalKeys),
    plan: on("plan", customers.slice(0, 1)),
    planSpread: on("plan", customers.slice(1)),
    passThrough: on("pass-through", hotKey, "/books"),
    headersOnly: on("headers-only", hotKey, "/books"),
    gateway: on("small", hotKey, "/books"),
    gatewayRelease: on("small-release", releaseKey, "/books"),
    gatewayLarge: on("large", largeKey, "/books"),
    bannedFlood: { worker: "small", path: WHOAMI, status: 403, callers: guesses },
  } satisfies Record<string, Workload>;
}

export async function trafficFor(miniflare: Miniflare, { worker: name, ...traffic }: Workload): Promise<Traffic> {
  return { ...traffic, port: Number((await miniflare.unsafeGetDirectURL(name)).port) };
}
