// `npm start`: Keyward on loopback, in front of the example API.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { type AddressInfo, createServer, type Server } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs, parseEnv } from "node:util";
import { createBookApi } from "../examples/book-api/server.ts";
import { convertSettingsFile, SETTINGS_FILE } from "../src/cli/dev-vars.ts";
import { developmentSettings, freshSecrets, writeSecretFile } from "../src/cli/secrets.ts";

const HOST = "127.0.0.1";

function readSettings(): NodeJS.Dict<string> {
  if (!existsSync(SETTINGS_FILE)) writeSecretFile(SETTINGS_FILE, developmentSettings(freshSecrets()));
  convertSettingsFile();
  // TextDecoder drops a byte-order mark.
  return parseEnv(new TextDecoder().decode(readFileSync(SETTINGS_FILE)));
}

async function listen(server: Server, port: number): Promise<number> {
  await once(server.listen(port, HOST), "listening");
  return (server.address() as AddressInfo).port;
}

/** Otherwise whatever holds the port would be taken for Keyward. */
async function requireFree(port: number): Promise<void> {
  const probe = createServer();
  try {
    await listen(probe, port);
    await once(probe.close(), "close");
  } catch {
    console.error(`Cannot listen on port ${port}. Choose another: npm start -- --port 8788`);
    process.exit(1);
  }
}

async function firstAnswer(url: string): Promise<Response> {
  for (;;) {
    const response = await fetch(url).catch(() => undefined);
    if (response) return response;
    await sleep(200);
  }
}

const { values } = parseArgs({ options: { port: { type: "string", default: process.env.PORT ?? "8787" } } });
await requireFree(Number(values.port));
const settings = readSettings();
const upstream = settings.UPSTREAM_URL || `http://${HOST}:${await listen(createBookApi(), 0)}`;

const wranglerArguments = ["dev", "--ip", HOST, "--port", values.port, "--inspector-port", "0", "--log-level", "log"];
const wrangler = spawn(
  process.execPath,
  ["node_modules/wrangler/bin/wrangler.js", ...wranglerArguments, "--var", `UPSTREAM_URL:${upstream}`],
  {
    stdio: ["ignore", "inherit", "inherit"],
    env: { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false", ...process.env },
  },
);
wrangler.on("exit", (code) => process.exit(code ?? 0));
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => wrangler.kill());

const address = `http://${HOST}:${values.port}`;
const status = await firstAnswer(`${address}/system/status`);
const adminKey = settings.MASTER_KEY || "<the key behind ADMIN_API_KEY_SHA256>";
console.log(
  status.ok
    ? `
Keyward is running at ${address}, in front of ${settings.UPSTREAM_URL || "the example book API"}.

  Admin key  ${adminKey}
  Console    ${address}/keyward/console
  API docs   ${address}/swagger

Try it:

  curl -H "X-API-Key: ${adminKey}" ${address}/books
`
    : `\nKeyward started at ${address} but is not serving. Mend ${SETTINGS_FILE}.\n${await status.text()}\n`,
);
