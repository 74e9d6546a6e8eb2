import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inject, onTestFinished } from "vitest";
import { keywardWorker, launch, originOf } from "../../../scripts/workerd.ts";
import { clientOver, ROOMY_LIMITS, requestInit } from "../client.ts";
import { SECRETS } from "../secrets.ts";

/** A folder that goes when the test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "keyward-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A Node server on loopback that lasts as long as the test. */
export async function serveOnLoopback(handlerOrServer) {
  const server = typeof handlerOrServer === "function" ? createServer(handlerOrServer) : handlerOrServer;
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return { server, origin: `http://127.0.0.1:${server.address().port}` };
}

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

export function clientAt(origin) {
  return { origin, ...clientOver((path, options = {}) => fetch(origin + path, requestInit(options))) };
}

/**
 * The production bundle on workerd, until the test ends. The result is a client of the first isolate.
 * `isolates` lists each one's own settings; `workers` adds other Workers; `storage` is a folder to keep state in.
 * `origin` skips Miniflare's entry Worker, so a caller must send CF-Connecting-IP; `edgeOrigin` fills it in.
 */
export async function deploy(
  settings = {},
  { isolates = [{}], workers = [], storage, options = {}, shared = {}, script = inject("keywardScript") } = {},
) {
  const common = { ENVIRONMENT: "development", LOCALHOST_BYPASS: "false", ...SECRETS, ...ROOMY_LIMITS, ...settings };
  const names = isolates.map((_, index) => (index === 0 ? "keyward" : `keyward-${index}`));
  const logs = [];
  const miniflare = await launch(
    [
      ...names.map((name, index) =>
        keywardWorker(name, script, { ...common, ...isolates[index] }, { home: "keyward", ...options }),
      ),
      ...workers,
    ],
    { resourcePersistencePath: storage, handleStructuredLogs: ({ message }) => logs.push(message), ...shared },
  );
  let stopping = null;
  const stop = () => {
    stopping ??= miniflare.dispose();
    return stopping;
  };
  onTestFinished(stop);
  const clients = await Promise.all(names.map(async (name) => clientAt(await originOf(miniflare, name))));
  return { ...clients[0], isolates: clients, edgeOrigin: (await miniflare.ready).origin, miniflare, logs, stop };
}

/** Only the runtime that this test process started. */
export function killRuntime() {
  process.kill(Number(execFileSync("pgrep", ["-P", String(process.pid), "workerd"], { encoding: "utf8" })), "SIGKILL");
}
