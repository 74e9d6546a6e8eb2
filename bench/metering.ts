// `npm run bench:metering`: the memory and CPU time that a 10 MB reply takes, through a metered rule and a plain one.
// Linux only. docs/performance.md has the method.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage, request } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { inspect } from "../scripts/inspector.ts";
import { bundle, keywardWorker, launch, originOf } from "../scripts/workerd.ts";
import { median, rounded } from "./figures.ts";
import { ask, MASTER_SETTINGS } from "./rig.ts";

const { values: options } = parseArgs({
  options: { json: { type: "boolean" }, runs: { type: "string", default: "9" } },
});
const runs = Number(options.runs);
if (!(Number.isInteger(runs) && runs >= 1 && runs <= 50)) throw new Error("--runs takes 1 to 50.");

const SIZE = 10 * 2 ** 20;
const TOKENS = 1234;
/** How often the upstream stops, so that the isolate's memory can be read. */
const STOPS = 5;
const IDLE_MS = 400;
const RULES = ["plain", "metered"];

const usage = { total_tokens: TOKENS };
const event = (message: object): string => `data: ${JSON.stringify(message)}\n\n`;
const chunk = (fields: object): string =>
  event({ id: `chatcmpl-${"x".repeat(29)}`, object: "chat.completion.chunk", created: 1, model: "model", ...fields });
const word = chunk({ choices: [{ index: 0, delta: { content: " word" }, finish_reason: null }], usage: null });

const ending = `${chunk({ choices: [], usage })}data: [DONE]\n\n`;
/** A usual answer, whose events arrive one at a time. */
const ANSWER = { path: "/answer/completions", events: 1000 };

const REPLIES = {
  "small events": {
    path: "/chat/completions",
    type: "text/event-stream",
    text: `${word.repeat(SIZE / word.length)}${ending}`,
  },
  "one event": {
    path: "/responses",
    type: "text/event-stream",
    text: event({ type: "response.completed", response: { output: [{ result: "A".repeat(SIZE) }], usage } }),
  },
  JSON: {
    path: "/embeddings",
    type: "application/json",
    text: JSON.stringify({ data: [{ embedding: Array(SIZE / 10).fill(0.1234567) }], usage }),
  },
};

/** While this is set, the upstream awaits it after each part of a reply but the last. */
let atStop: (() => Promise<void>) | undefined;
const bodies = Object.values(REPLIES).map(({ text, ...reply }) => ({ ...reply, bytes: Buffer.from(text) }));
const upstream = createServer(async (incoming, response) => {
  await once(incoming.resume(), "end");
  if (incoming.url?.endsWith(ANSWER.path)) {
    response.writeHead(200, { "content-type": "text/event-stream" });
    for (let sent = 0; sent < ANSWER.events; sent++) await sleep(1, response.write(word));
    return response.end(ending);
  }
  const reply = bodies.find(({ path }) => incoming.url?.endsWith(path));
  if (!reply) return response.writeHead(404).end();
  response.writeHead(200, { "content-type": reply.type });
  const part = Math.ceil(reply.bytes.length / (STOPS + 1));
  for (let at = 0; at < reply.bytes.length; at += part) {
    if (at > 0) await atStop?.();
    response.write(reply.bytes.subarray(at, at + part));
  }
  response.end();
});
await once(upstream.listen(0, "127.0.0.1"), "listening");

const settings = {
  ...MASTER_SETTINGS,
  ENVIRONMENT: "development",
  RATE_LIMIT_MAX_REQUESTS: "1000",
  UPSTREAM_URL: `http://127.0.0.1:${(upstream.address() as AddressInfo).port}`,
};
const miniflare = await launch([keywardWorker("keyward", bundle(), settings)], { inspectorPort: 0 });

/** The heap and the buffers outside it, once the garbage is gone. */
function liveKb(): Promise<number> {
  return inspect(miniflare, "keyward", async (send) => {
    // Taking a snapshot forces a full collection.
    await send("HeapProfiler.takeHeapSnapshot");
    const { usedSize, backingStorageSize } = await send("Runtime.getHeapUsage");
    return (Number(usedSize) + Number(backingStorageSize)) / 1024;
  });
}

/** Of the whole process, in steps of 10 ms. A plain rule's bytes never reach JavaScript, where a profiler would look. */
function cpuMsOf(pid: string): number {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, "utf8").split(" ").slice(13, 15);
  return 10 * (Number(user) + Number(system));
}

/** The sockets have drained, or filled. While bytes still flow, new garbage would be counted as held. */
async function untilIdle(pid: string): Promise<void> {
  for (let last = -1; last !== cpuMsOf(pid); await sleep(IDLE_MS)) last = cpuMsOf(pid);
}

try {
  const origin = await originOf(miniflare, "keyward");
  const pid = execFileSync("pgrep", ["-P", String(process.pid), "-x", "workerd"], { encoding: "utf8" }).trim();
  const rules = [
    { path: "/plain/*", role: "Consumer", cost: TOKENS },
    { path: "/metered/*", role: "Consumer", meter: "llm" },
  ];
  await ask(miniflare, "keyward", "PUT /admin/policy", { rules });
  const fields = { name: "Bench", quota: { limit: 100_000_000, period: "total" } };
  const { key } = await ask<{ key: string }>(miniflare, "keyward", "POST /admin/api-keys", fields, { status: 201 });

  let calls = 0;
  const download = async (path: string, beforeReading?: () => Promise<void>): Promise<void> => {
    const headers = { "x-api-key": key, "cf-connecting-ip": "192.0.2.1" };
    const sent = request(origin + path, { method: "POST", headers }).end('{"stream":true}');
    const [response] = (await once(sent, "response")) as [IncomingMessage];
    await beforeReading?.();
    let length = 0;
    for await (const bytes of response) length += bytes.length;
    if (length < 0.9 * (path.endsWith(ANSWER.path) ? ANSWER.events * word.length : SIZE))
      throw new Error(`${path} gave ${response.statusCode} and ${length} bytes.`);
    calls++;
  };

  const mostHeldKb = async (path: string): Promise<number> => {
    await untilIdle(pid);
    const before = await liveKb();
    const during: number[] = [];
    const measure = async (): Promise<void> => {
      await untilIdle(pid);
      during.push(await liveKb());
    };
    atStop = measure;
    await download(path);
    atStop = undefined;
    // Then with a client that does not read, while the upstream sends all it can.
    await download(path, measure);
    return Math.max(...during) - before;
  };

  const cpuFigures = async (path: string): Promise<object> => {
    await download(path);
    const times: number[] = [];
    while (times.length < runs) {
      const before = cpuMsOf(pid);
      await download(path);
      times.push(cpuMsOf(pid) - before);
    }
    return { cpuMs: median(times), cpuRange: `${Math.min(...times)} to ${Math.max(...times)}` };
  };

  const report: Record<string, object> = {};
  for (const [name, { path }] of Object.entries(REPLIES)) {
    for (const rule of RULES) {
      report[`10 MB, ${name}, ${rule}`] = {
        ...(await cpuFigures(`/${rule}${path}`)),
        mostHeldKb: rounded(await mostHeldKb(`/${rule}${path}`)),
      };
    }
  }
  for (const rule of RULES)
    report[`${ANSWER.events} events, one at a time, ${rule}`] = await cpuFigures(`/${rule}${ANSWER.path}`);
  const { quota } = await ask<{ quota: { used: number } }>(miniflare, "keyward", "GET /keyward/me", undefined, { key });
  if (quota.used !== calls * TOKENS) throw new Error(`${calls} calls were charged ${quota.used} units.`);
  if (options.json) console.log(JSON.stringify(report));
  else console.table(report);
} finally {
  await miniflare.dispose();
  upstream.closeAllConnections();
  upstream.close();
}
