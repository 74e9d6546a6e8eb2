// `prepare`: compiles src/ into dist/ for the package, a module to a file, so that all its entries share one copy.
// Plain JavaScript, since an install from git runs it on whatever Node the machine has.
import { spawnSync } from "node:child_process";
import { existsSync, rmSync } from "node:fs";

const COMPILER = "node_modules/typescript/bin/tsc";

// An installed copy is already built, and `npm ci --omit=dev` wants only what the Worker needs.
const isInstalledCopy = !existsSync("src");
const isProductionInstall = !existsSync(COMPILER) && ["ci", "install"].includes(process.env.npm_command);

if (!isInstalledCopy && !isProductionInstall) {
  if (!existsSync(COMPILER)) throw new Error("The compiler is not installed. Run `npm ci` first.");
  rmSync("dist", { recursive: true, force: true });
  // Output goes to stderr, since `npm pack` prints the tarball's name on stdout.
  const build = spawnSync(process.execPath, [COMPILER, "-p", "tsconfig.build.json"], { stdio: ["ignore", 2, 2] });
  process.exit(build.status ?? 1);
}
