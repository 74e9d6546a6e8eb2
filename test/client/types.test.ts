import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { CLIENT_TYPES_FILE, clientTypes } from "../../scripts/client-types.ts";
import { ROOT, run, succeed } from "../support/node/command.ts";
import { scratchFolder } from "../support/node/deployment.ts";

it("the client's types are current (npm run openapi rewrites them)", () => {
  const description = JSON.parse(readFileSync("docs/openapi.json", "utf8"));
  expect(readFileSync(CLIENT_TYPES_FILE, "utf8")).toBe(clientTypes(description));
});

const RIGHT = [
  'send("PATCH /profiles/{id}", { params: { id: "1" }, body: { name: "Pat" } })',
  'send("GET /keyward/whoami").then(({ role }) => role)',
  'listing(transport, "GET /admin/api-keys", { filter: { status: "active" } })',
];

const WRONG = [
  'send("GET /profile")',
  'send("PUT /profiles/{id}", { params: { id: "1" }, body: { name: "Pat" } })',
  'send("GET /profiles/{id}")',
  'send("GET /profiles/{id}", { params: { name: "1" } })',
  'send("POST /profiles")',
  'send("POST /profiles", { body: { name: "Pat", rank: "Curator" } })',
  'send("POST /profiles", { body: { name: "Pat", role: "Boss" } })',
  'send("GET /keyward/whoami", { body: {} })',
  'send("GET /keyward/whoami").then(({ rank }) => rank)',
  'send("DELETE /admin/api-keys", { query: { confirm: "yes" } })',
  'send("POST /admin/api-keys/import", { body: { keys: [{ hash: "a", scheme: "md5" }] } })',
  'listing(transport, "GET /keyward/whoami")',
  'listing(transport, "GET /admin/api-keys", { filter: { state: "active" } })',
];

it("a wrong path, method or field is a type error, with neither zod nor Workers types at hand", async () => {
  const cwd = scratchFolder();
  const code = `import { listing } from "${ROOT}/src/client/listing.ts";
    declare const transport: import("${ROOT}/src/client/transport.ts").Transport;
    const { send } = transport;
    ${[...RIGHT, ...WRONG.map((call) => `// @ts-expect-error\n${call}`)].join(";\n")}`;
  writeFileSync(join(cwd, "calls.ts"), code);
  const flags = ["--strict", "--noEmit", "--allowImportingTsExtensions", "--module", "preserve", "--listFiles"];
  const compiler = join(ROOT, "node_modules/typescript/bin/tsc");
  const files = await succeed(run(process.execPath, [compiler, ...flags, "calls.ts"], { cwd }));
  expect(files).toContain(CLIENT_TYPES_FILE);
  expect(files).not.toMatch(/\/zod\/|workers-types/);
});
