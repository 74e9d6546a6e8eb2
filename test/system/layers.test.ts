import { globSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { expect, it } from "vitest";

const SUBJECTS = ["ephemeral", "keys", "identity", "limits", "network", "policy", "secrets", "audit"];
/** Each may import only from those after it. docs/architecture.md has the table. */
const ORDER = [
  ...[
    "index.ts",
    "app.ts",
    "console",
    "api",
    "gateway",
    "middleware",
    "feed",
    "http",
    "guard",
    "import-files",
    ...SUBJECTS,
  ],
  ...["state", "db", "config.ts", "errors.ts", "env.ts", "base"],
];
const USER_SIDE = ["cli", "client"];

const partOf = (path) => path.split("/")[1];
const imports = globSync("src/**/*.{ts,tsx}").flatMap((found) => {
  const file = found.replaceAll("\\", "/");
  return [...readFileSync(file, "utf8").matchAll(/^(?:import|export) (type )?[^;]*?from "([^"]+)"/gm)].map(
    ([, typeOnly, name]) => ({
      file,
      typeOnly: Boolean(typeOnly),
      name: name.startsWith(".") ? posix.join(posix.dirname(file), name) : name,
    }),
  );
});
const offenders = (isWrong) => imports.filter(isWrong).map(({ file, name }) => `${file} imports ${name}`);

it("the Worker's imports point one way", () => {
  expect(imports.length).toBeGreaterThan(500);
  const rank = (path) => ORDER.indexOf(partOf(path));
  expect(
    offenders(
      ({ file, name }) =>
        !USER_SIDE.includes(partOf(file)) && (rank(file) < 0 || (name.startsWith("src/") && rank(name) < rank(file))),
    ),
  ).toEqual([]);
});

it("the ways in hold no SQL, and the rules no Hono", () => {
  const above = (part) => ORDER.slice(0, ORDER.indexOf(part));
  expect(
    offenders(({ file, name }) => above(SUBJECTS[0]).includes(partOf(file)) && /^(drizzle|src\/db)/.test(name)),
  ).toEqual([]);
  expect(offenders(({ file, name }) => !above("guard").includes(partOf(file)) && name.includes("hono"))).toEqual([]);
});

it("the user's side takes only types, file readers and pure helpers from the Worker", () => {
  const shared = [...USER_SIDE, "import-files", "base"];
  expect(
    offenders(
      ({ file, name, typeOnly }) =>
        USER_SIDE.includes(partOf(file)) && name.startsWith("src/") && !typeOnly && !shared.includes(partOf(name)),
    ),
  ).toEqual([]);
});
