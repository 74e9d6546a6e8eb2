// One workerd process that holds Keyward and its references, and the data that each workload needs.
import { createHash, randomUUID } from "node:crypto";
import { buildSync } from "esbuild";
import type { Miniflare, V4WorkerOptions } from "miniflare";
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
    external: ["node:*", "cloudflare:*", "./subject.js"],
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

const DIRECT = { unsafeDirectSockets: [{ host: "127.0.0.1", port: 0, proxy: true }] };
const PROXYING = { ...DIRECT, serviceBindings: { UPSTREAM: "upstream" } };
const UPSTREAM = worker("upstream", "export default { fetch: () => Response.json({ books: [] }) }");
/** Each Worker's limit for one address. */
const LIMITS = { small: 1_000_000_000, spread: 1000, large: 1_000_000_000, plan: 60 };

/** One build of Keyward, with only the Workers that `prepareCommonWorkloads` needs. */
export function startAlone(script: string): Promise<Miniflare> {
  const names = ["small", "spread"] as const;
  return launch([UPSTREAM, ...names.map((name) => keywardWorker(name, script, settingsWith(LIMITS[name]), PROXYING))]);
}

export function startRig(inspected: boolean): Promise<Miniflare> {
  const [keyward, rival] = [bundle(), build("better-auth")];
  const betterAuth = worker("better-auth", rival, { ...DIRECT, d1Databases: { DB: "better-auth" } });
  const counter = { COUNTER: { className: "Counter", useSQLite: true } };
  return launch(
    [
      UPSTREAM,
      worker("one-write", build("one-write"), { ...DIRECT, durableObjects: counter }),
      worker("bare", build("bare"), DIRECT),
      worker("pass-through", build("pass-through"), PROXYING),
      worker("headers-only", build("headers-only"), PROXYING),
      betterAuth,
      countingTwin("better-auth", betterAuth, rival),
      ...Object.entries(LIMITS).flatMap(([name, limit]) => [
        keywardWorker(name, keyward, settingsWith(limit), PROXYING),
        countingTwin(
          name,
          keywardWorker(`${name}-counted`, keyward, settingsWith(limit), { ...PROXYING, home: name }),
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

function on(name: string, keys: string[], path = WHOAMI): Workload {
  return {
    worker: name,
    path,
    status: 200,
    callers: keys.map((key, index) => ({ key, ip: `203.0.113.${index + 1}` })),
  };
}

/** Those that every release can run. */
export async function prepareCommonWorkloads(miniflare: Miniflare) {
  const hotKey = await createKeys(miniflare, "small", 1);
  const guesses = Array.from({ length: SPREAD }, () => ({ key: randomUUID(), ip: BANNED_IP }));
  for (const guess of guesses.slice(0, 5))
    await ask(miniflare, "small", `GET ${WHOAMI}`, undefined, { ...guess, status: 401 });
  return {
    hot: on("small", hotKey),
    spread: on("spread", await createKeys(miniflare, "spread", SPREAD)),
    gateway: on("small", hotKey, "/books"),
    bannedFlood: { worker: "small", path: WHOAMI, status: 403, callers: guesses },
  } satisfies Record<string, Workload>;
}

export async function prepareWorkloads(miniflare: Miniflare) {
  const common = await prepareCommonWorkloads(miniflare);
  const rivalKeys = await ask<string[]>(miniflare, "better-auth", `POST /setup?keys=${SPREAD}`);
  const customers = await createCustomers(miniflare, SPREAD + 1);
  const largeKey = await prepareLarge(miniflare);
  return {
    ...common,
    bare: { ...common.hot, worker: "bare" },
    hotLarge: on("large", largeKey),
    betterAuth: on("better-auth", rivalKeys.slice(0, 1)),
    betterAuthSpread: on("better-auth", rivalKeys),
    plan: on("plan", customers.slice(0, 1)),
    planSpread: on("plan", customers.slice(1)),
    oneWrite: on("one-write", customers.slice(1)),
    passThrough: { ...common.gateway, worker: "pass-through" },
    headersOnly: { ...common.gateway, worker: "headers-only" },
    gatewayLarge: on("large", largeKey, "/books"),
  } satisfies Record<string, Workload>;
}

export async function trafficFor(miniflare: Miniflare, { worker: name, ...traffic }: Workload): Promise<Traffic> {
  return { ...traffic, port: Number((await miniflare.unsafeGetDirectURL(name)).port) };
}
