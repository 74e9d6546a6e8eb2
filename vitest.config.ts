import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { SETTING_NAMES } from "./src/base/settings.ts";
import { SECRETS } from "./test/support/secrets.ts";

process.env.WRANGLER_SEND_METRICS = "false";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
// The pool's older wrangler would warn about redact_query_string once for each file.
process.env.WRANGLER_LOG = "error";

/** The pool loads a developer's own .dev.vars, which must not reach the tests. */
const UNSET = Object.fromEntries(SETTING_NAMES.map((name) => [name, ""]));

/** Generous, so that a slow machine fails no test. */
const timeouts = { testTimeout: 120_000, hookTimeout: 120_000, expect: { poll: { timeout: 20_000 } } };

const testsIn = (folders: string[]): string[] => folders.map((folder) => `test/${folder}/**/*.test.ts`);

const inNode = (name: string, folders = [name]) => ({
  test: {
    name,
    include: testsIn(folders),
    globalSetup: name === "compatibility" ? "test/support/node/releases.ts" : "test/support/node/bundle.ts",
    env: { WRANGLER_LOG: "log" },
    ...timeouts,
  },
});

export default defineConfig({
  test: {
    maxWorkers: 2,
    silent: "passed-only",
    projects: [
      {
        plugins: [
          cloudflareTest({
            wrangler: { configPath: "./wrangler.toml" },
            miniflare: { bindings: { ...UNSET, ...SECRETS } },
          }),
        ],
        test: { name: "worker", include: testsIn(["base", "storage", "domain", "guard", "http"]), ...timeouts },
      },
      inNode("system", ["system", "cli", "client", "import-files"]),
      ...["browser", "proxies", "package", "compatibility"].map((name) => inNode(name)),
    ],
  },
});
