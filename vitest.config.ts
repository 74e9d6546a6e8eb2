import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { SETTING_NAMES } from "./src/config.ts";
import { SECRETS } from "./test/secrets.ts";

process.env.WRANGLER_SEND_METRICS = "false";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";

/** The pool loads a developer's own .dev.vars, which must not reach the tests. */
const UNSET = Object.fromEntries(SETTING_NAMES.map((name) => [name, ""]));

const inNode = (name: string) => ({
  test: {
    name,
    include: [`test/${name}/**/*.test.ts`],
    globalSetup: "test/system/support/bundle.ts",
    testTimeout: 120_000,
    hookTimeout: 120_000,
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
        test: { name: "worker", include: ["test/worker/**/*.test.ts"], testTimeout: 60_000, hookTimeout: 60_000 },
      },
      inNode("system"),
      inNode("browser"),
      inNode("proxies"),
      inNode("package"),
    ],
  },
});
