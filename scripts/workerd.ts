// Runs the production bundle on workerd itself, for the system tests and the benchmark.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { convertV4MiniflareOptions, Miniflare, type V4SharedOptions, type V4WorkerOptions } from "miniflare";

const ROOT = join(import.meta.dirname, "..");
const COMPATIBILITY_DATE = /^compatibility_date = "(.*)"/m.exec(readFileSync(join(ROOT, "wrangler.toml"), "utf8"))?.[1];

/** The examples import the package by name. */
const PACKAGE_NAMES = ["--alias", "keyward:./src/index.ts", "--alias", "keyward/hono:./src/http/middleware/index.ts"];

/** The script that `wrangler deploy` would upload: Keyward's, or that of another entry file or checkout. */
export function bundle(entry = "src/index.ts", checkout: string = ROOT): string {
  const folder = mkdtempSync(join(tmpdir(), "keyward-bundle-"));
  try {
    const wrangler = [
      join(ROOT, "node_modules/wrangler/bin/wrangler.js"),
      "deploy",
      entry,
      "--dry-run",
      "--outdir",
      folder,
      ...PACKAGE_NAMES,
    ];
    execFileSync(process.execPath, wrangler, {
      cwd: checkout,
      env: { ...process.env, WRANGLER_SEND_METRICS: "false" },
    });
    return readFileSync(join(folder, entry.replace(/^.*\/|\.\w+$/g, "").concat(".js")), "utf8");
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** A Worker with a loopback socket of its own, which skips Miniflare's entry Worker. */
export function worker(name: string, script: string, options: Partial<V4WorkerOptions> = {}): V4WorkerOptions {
  return {
    name,
    compatibilityDate: COMPATIBILITY_DATE,
    modulesRoot: "/",
    modules: [{ type: "ESModule", path: `/${name}.js`, contents: script }],
    unsafeDirectSockets: [{ host: "127.0.0.1", port: 0 }],
    ...options,
  } as V4WorkerOptions;
}

/** A Worker with Keyward's bindings. All those with the same `home` share its storage and its objects.
 * It has the replicas' binding if the script has their class, unless `replicas` is false. */
export function keywardWorker(
  name: string,
  script: string,
  settings: Record<string, string>,
  {
    home = name,
    replicas = /\bReplica\b/.test(script),
    ...options
  }: Partial<V4WorkerOptions> & { home?: string; replicas?: boolean } = {},
): V4WorkerOptions {
  const objects = (className: string) => ({ className, useSQLite: true, ...(home !== name && { scriptName: home }) });
  return worker(name, script, {
    bindings: settings,
    d1Databases: { KEYWARD_DB: `${home}-db` },
    kvNamespaces: { KEYWARD_KV: `${home}-kv` },
    durableObjects: {
      KEYWARD_LIMITER: objects("Limiter"),
      KEYWARD_FEED: objects("EventFeed"),
      ...(replicas && { KEYWARD_REPLICA: objects("Replica") }),
    },
    ...options,
  });
}

/** Each Worker gets an isolate of its own. Set `resourcePersistencePath` to keep storage across launches. */
export async function launch(workers: V4WorkerOptions[], shared: V4SharedOptions = {}): Promise<Miniflare> {
  const options = { host: "127.0.0.1", cf: false, telemetry: { enabled: false }, ...shared, workers };
  const miniflare = new Miniflare(convertV4MiniflareOptions(options));
  await miniflare.ready;
  return miniflare;
}

export async function originOf(miniflare: Miniflare, name: string): Promise<string> {
  return (await miniflare.unsafeGetDirectURL(name)).origin;
}
