import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { SETTING_NAMES } from "./src/base/settings.ts";
import { SECRETS } from "./test/secrets.ts";

process.env.WRANGLER_SEND_METRICS = "false";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
// The pool's older wrangler would warn about redact_query_string once for each file.
process.env.WRANGLER_LOG = "error";

/** The pool loads a developer's own .dev.vars, which must not reach the tests. */
const UNSET = Object.fromEntries(SETTING_NAMES.map((name) => [name, ""]));

/** Generous, so that a slow machine fails no test. */
const patience = { testTimeout: 120_000, hookTimeout: 120_000, expect: { poll: { timeout: 20_000 } } };

const inNode = (name: string) => ({
  test: {
    name,
    include: [`test/${name}/**/*.test.ts`],
    globalSetup: name === "compatibility" ? "test/compatibility/support/releases.ts" : "test/system/support/bundle.ts",
    env: { WRANGLER_LOG: "log" },
    ...patience,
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
        test: { name: "worker", include: ["test/worker/**/*.test.ts"], ...patience },
      },
      ...["system", "browser", "proxies", "package", "compatibility"].map(inNode),
    ],
  },
});
