import { globSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { expect, it } from "vitest";

/** Each folder of src/ may import from those before it. */
const LAYERS = ["base", "storage", "domain", "guard", "import-files", "http", "app.ts", "warm-up.ts", "index.ts"];

const imports = globSync("src/**/*.{ts,tsx}").flatMap((file) =>
  [...readFileSync(file, "utf8").matchAll(/^(?:import|export) (type )?[^;]*?from "([^"]+)"/gm)].map(
    ([, isType, name]) => {
      const target = name.startsWith(".") ? posix.join(posix.dirname(file), name) : name;
      return { file, target, isType, from: file.split("/")[1], to: target.startsWith("src/") && target.split("/")[1] };
    },
  ),
);

it.each([
  [
    "imports point down the layers",
    ({ from, to }) => LAYERS.includes(from) && to && !LAYERS.slice(0, LAYERS.indexOf(from) + 1).includes(to),
  ],
  ["only http/ knows Hono", ({ from, target }) => !["http", "app.ts"].includes(from) && target.includes("hono")],
  [
    "the shared UI parts know nothing of the pages that use them",
    ({ file, target }) => file.startsWith("src/http/ui/") && /^src\/http\/(?!ui\/|pipeline\/)/.test(target),
  ],
  [
    "only storage/ and domain/ hold SQL",
    ({ from, target }) => !["storage", "domain"].includes(from) && /^drizzle|db\/schema/.test(target),
  ],
  [
    "the CLI and the client run no Worker code",
    ({ from, to, isType }) =>
      !LAYERS.includes(from) && !isType && to && !["cli", "client", "import-files", "base"].includes(to),
  ],
])("%s", (_, isWrong) => {
  expect(imports.length).toBeGreaterThan(500);
  expect(imports.filter(isWrong).map(({ file, target }) => `${file} imports ${target}`)).toEqual([]);
});
