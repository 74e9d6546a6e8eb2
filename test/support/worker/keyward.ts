import { vi } from "vitest";
import worker from "../../../src/index.ts";
import { clientOver, ROOMY_LIMITS, requestInit } from "../client.ts";
import { SECRETS } from "../secrets.ts";
import { bindings } from "./runtime.ts";
import { StorageTap } from "./storage-tap.ts";

export const ORIGIN = "https://api.example.com";

/** The storage of each Worker that the present test has started. */
export const taps = [];

/** Stops the clock for the Worker and its objects alike, and moves it on. Timers still run in real time. */
export function advanceClock(ms) {
  const now = Date.now() + ms;
  vi.useFakeTimers({ toFake: ["Date"], now });
}

/**
 * The Worker on the test's real D1, KV and Durable Objects. Each call gives a new environment
 * object, and so a Worker with empty caches: a second one stands for a restart or another isolate.
 * With a `continent` it uses that region's replica. Without, it has no such binding, as under 0.1.0's wrangler.toml.
 */
export function startKeyward(settings = {}, { continent } = {}) {
  const storage = new StorageTap();
  taps.push(storage);
  const upstream = { requests: [], answer: () => Response.json({ from: "upstream" }) };
  const UPSTREAM = {
    async fetch(url, init) {
      const request = new Request(url, init);
      upstream.requests.push(request);
      return upstream.answer(request);
    },
  };
  const env = { ...storage.wrap(bindings), UPSTREAM, ...SECRETS, ...ROOMY_LIMITS, CACHE_LEASE_MS: "40", ...settings };
  if (!continent) delete env.KEYWARD_REPLICA;
  const context = { waitUntil() {} };
  const send = (path, options = {}) =>
    worker.fetch(
      new Request((options.origin ?? ORIGIN) + path, { ...requestInit(options), cf: { continent } }),
      env,
      context,
    );
  return { ...clientOver(send), env, context, storage, upstream, runCron: () => worker.scheduled({}, env, context) };
}

export async function queryD1(sql, ...values) {
  return (
    await bindings.KEYWARD_DB.prepare(sql)
      .bind(...values)
      .all()
  ).results;
}

export async function tableNames() {
  const tables = await queryD1("select name from sqlite_master where type = 'table'");
  return tables.map(({ name }) => name).filter((name) => !/^(_cf_|sqlite_)/.test(name));
}

/** Every row of every table, as text. */
export async function dumpD1() {
  return JSON.stringify(await Promise.all((await tableNames()).map((name) => queryD1(`select * from "${name}"`))));
}
