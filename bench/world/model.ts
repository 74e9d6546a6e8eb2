// Three regions of four isolates each, on one workerd process. bench/workers/located.ts adds the distances.
import { randomUUID } from "node:crypto";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import type { Miniflare, V4WorkerOptions } from "miniflare";
import { keywardWorker, launch, worker } from "../../scripts/workerd.ts";
import { ORIGIN } from "../load.ts";
import { build, wrapped } from "../rig.ts";

export const REGIONS = ["enam", "weur", "apac"] as const;
export type Region = (typeof REGIONS)[number];
export const MASTER_KEY = randomUUID();

const ISOLATES_PER_REGION = 4;

export interface Call {
  method?: string;
  path: string;
  key?: string;
  ip: string;
  headers?: Record<string, string>;
  json?: unknown;
}

export interface Reply {
  status: number;
  ms: number;
  // biome-ignore lint/suspicious/noExplicitAny: each caller knows its own route's reply.
  body: any;
}

export interface Totals {
  d1: number;
  object: number;
  keyReads: number;
  trace: [began: number, ended: number][];
}

/** Gives the options of one isolate. All but `home` use its objects and its database. */
type Subject = (name: string, settings: Record<string, string>) => V4WorkerOptions;

export function keywardSubject(script: string): Subject {
  const located = build("located");
  // Apart from these, the settings are the defaults.
  const common = {
    ENCRYPTION_SALT: MASTER_KEY,
    MASTER_KEY,
    RATE_LIMIT_EXCLUDED_PATHS: "/admin,/keyward/plans,/keyward/organizations",
  };
  const options = { home: "home", serviceBindings: { UPSTREAM: "upstream" } };
  return (name, settings) => wrapped(keywardWorker(name, script, { ...common, ...settings }, options), located, script);
}

export function betterAuthSubject(): Subject {
  const [located, script] = [build("located"), build("better-auth")];
  return (name, bindings) => wrapped(worker(name, script, { bindings, d1Databases: { DB: "rival" } }), located, script);
}

export class World {
  readonly #miniflare: Miniflare;
  readonly #ports: Map<string, number>;
  #turn = 0;

  private constructor(miniflare: Miniflare, ports: Map<string, number>) {
    this.#miniflare = miniflare;
    this.#ports = ports;
  }

  static async start(subject: Subject): Promise<World> {
    const placed = REGIONS.flatMap((region) =>
      Array.from({ length: ISOLATES_PER_REGION }, (_, index) => [`${region}-${index}`, region] as const),
    );
    const isolates = [["home", "enam"] as const, ...placed];
    const workers = isolates.map(([name, REGION]) => ({
      ...subject(name, { REGION }),
      unsafeDirectSockets: [{ host: "127.0.0.1", port: 0, proxy: true }],
    }));
    const upstream = worker("upstream", "export default { fetch: () => Response.json({ books: [] }) }");
    const miniflare = await launch([...workers, upstream], { handleStructuredLogs() {} });
    const ports = await Promise.all(
      isolates.map(async ([name]) => [name, Number((await miniflare.unsafeGetDirectURL(name)).port)] as const),
    );
    return new World(miniflare, new Map(ports));
  }

  /** To any isolate of the region, or to the one that is named. */
  send(region: Region, { method, path, key, ip, headers, json }: Call, isolate?: string): Promise<Reply> {
    // Steps of the golden ratio follow no pattern of the keys', so each key meets every isolate.
    const port = this.#ports.get(
      isolate ?? `${region}-${Math.floor(((++this.#turn * 0.618_033_988_75) % 1) * ISOLATES_PER_REGION)}`,
    );
    const all = { host: "api.example.com", "cf-connecting-ip": ip, ...(key && { "x-api-key": key }), ...headers };
    const began = performance.now();
    return new Promise((resolve, reject) => {
      const options = {
        host: "127.0.0.1",
        port,
        path: ORIGIN + path,
        method: method ?? (json ? "POST" : "GET"),
        headers: all,
      };
      request(options, async (response) => {
        const body = await text(response);
        resolve({ status: response.statusCode ?? 0, ms: performance.now() - began, body: body && JSON.parse(body) });
      })
        .on("error", reject)
        .end(JSON.stringify(json));
    });
  }

  async admin(region: Region, call: Omit<Call, "key" | "ip">): Promise<Reply> {
    const reply = await this.send(region, {
      ...call,
      key: MASTER_KEY,
      ip: `198.51.100.${REGIONS.indexOf(region) + 1}`,
    });
    if (reply.status >= 300) throw new Error(`${call.path} gave ${reply.status}: ${JSON.stringify(reply.body)}`);
    return reply;
  }

  /** Sets the faults of every isolate, and gives all that they and the objects have counted so far. */
  async totals(faults: object = {}): Promise<Totals> {
    const call = { path: "/world", ip: "127.0.0.1", json: faults };
    const replies = await Promise.all([...this.#ports.keys()].map((name) => this.send("enam", call, name)));
    const sum = (of: (body: Reply["body"]) => number): number =>
      replies.reduce((total, { body }) => total + of(body), 0);
    return {
      d1: sum(({ calls }) => calls.d1),
      object: sum(({ calls }) => calls.object),
      keyReads: sum(({ keyReads }) => keyReads),
      trace: replies.flatMap(({ body }) => body.trace),
    };
  }

  stop(): Promise<void> {
    return this.#miniflare.dispose();
  }
}
