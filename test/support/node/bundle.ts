import { buildSync } from "esbuild";
import { bundle } from "../../../scripts/workerd.ts";
import { CLI } from "./paths.ts";

/** Global setup: one build of the Worker and one of the CLI, which starts several times faster as a single file. */
export default function setup(project) {
  project.provide("keywardScript", bundle());
  const banner = {
    js: 'import { createRequire as requireFor } from "node:module"; const require = requireFor(import.meta.url);',
  };
  buildSync({ entryPoints: ["src/cli/main.ts"], outfile: CLI, bundle: true, platform: "node", format: "esm", banner });
}
