import { join } from "node:path";

export const ROOT = join(import.meta.dirname, "../../..");
/** As deep as src/cli/main.ts, since the CLI finds its package from its own path. */
export const CLI = join(ROOT, ".wrangler/test/cli.js");
