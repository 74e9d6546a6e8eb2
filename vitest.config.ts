import { existsSync, statfsSync } from "node:fs";
import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { RECOGNISED_SETTING_NAMES } from "./src/base/settings.ts";
import { SECRETS } from "./test/support/secrets.ts";

process.env.WRANGLER_SEND_METRICS = "false";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
// The pool's older wrangler would warn about redact_query_string once for each file.
process.env.WRANGLER_LOG = "error";

// Each Durable Object is a file that is synced on every write.
if (existsSync("/dev/shm") && statfsSync("/dev/shm").bavail > 500_000) process.env.TMPDIR ??= "/dev/shm";

/** The pool loads a developer's own .dev.vars, which must not reach the tests. */
const UNSET = Object.fromEntries(RECOGNISED_SETTING_NAMES.map((name) => [name, ""]));

/** Generous, so that a slow machine fails no test. */
const timeouts = { testTimeout: 120_000, hookTimeout: 120_000, expect: { poll: { timeout: 20_000 } } };

/** The pool loads each module by a round trip to Node, and these have hundreds. */
const PREBUNDLED = ["drizzle-orm", "drizzle-orm/d1", "drizzle-orm/sqlite-core", "zod", "jose", "@hono/zod-openapi"];

const testsIn = (folders: string[]): string[] => folders.map((folder) => `test/${folder}/**/*.test.ts`);

const inNode = (name: string, folders = [name]) => ({
  test: {
    name,
    include: testsIn(folders),
    globalSetup: name === "compatibility" ? "test/support/node/releases.ts" : "test/support/node/bundle.ts",
    // The CLI and wrangler are started many times.
    env: { WRANGLER_LOG: "log", NODE_COMPILE_CACHE: `${import.meta.dirname}/node_modules/.cache/node` },
    ...timeouts,
  },
});

const onWorkerd = (name: string, folders = [name]) => ({
  plugins: [
    cloudflareTest({ wrangler: { configPath: "./wrangler.toml" }, miniflare: { bindings: { ...UNSET, ...SECRETS } } }),
  ],
  // The files share one runtime and one copy of the modules. Each test still starts from empty storage.
  test: {
    name,
    deps: { optimizer: { ssr: { enabled: true, include: PREBUNDLED } } },
    isolate: false,
    setupFiles: "test/support/worker/setup.ts",
    include: testsIn(folders),
    ...timeouts,
  },
});

export default defineConfig({
  test: {
    // More than the cores of a small machine, since tests spend much of their time waiting out leases.
    maxWorkers: 4,
    silent: "passed-only",
    projects: [
      onWorkerd("worker", ["base", "storage", "domain", "guard", "http"]),
      onWorkerd("scale"),
      inNode("system", ["system", "cli", "client", "import-files"]),
      ...["browser", "proxies", "package", "compatibility", "clients", "simulation"].map((name) => inNode(name)),
    ],
  },
});
