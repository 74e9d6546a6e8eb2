// A closed-loop HTTP/1.1 load generator on bare sockets. General clients cost more CPU than a bare Hono reply does.
import { once } from "node:events";
import { connect } from "node:net";

export interface Traffic {
  /** Always on loopback. */
  port: number;
  path: string;
  /** Sent in rotation. */
  callers: { key: string; ip: string }[];
  /** Any other status voids the run. */
  status: number;
}

export interface Sample {
  requests: number;
  perSecond: number;
  p50Ms: number;
  p99Ms: number;
  /** The share of one core that this generator used. Near 1, it would be the bottleneck. */
  generatorCpu: number;
}

/** Only a name in the request line, never contacted: the Worker runs in production mode, with its HTTPS check on. */
export const ORIGIN = "https://api.example.com";
export const CONNECTIONS = 16;
const SILENCE_MS = 30_000;

function isWhole(reply: string): boolean {
  const bodyStart = reply.indexOf("\r\n\r\n") + 4;
  const length = /^content-length: (\d+)/im.exec(reply)?.[1];
  return bodyStart > 3 && (length ? reply.length >= bodyStart + Number(length) : reply.endsWith("\r\n0\r\n\r\n"));
}

async function runConnection(
  traffic: Traffic,
  nextRequest: () => Buffer | undefined,
  latencies: number[],
): Promise<void> {
  const socket = connect({ host: "127.0.0.1", port: traffic.port, noDelay: true, timeout: SILENCE_MS }).setEncoding(
    "latin1",
  );
  let [reply, sentAt, finished] = ["", 0, false];
  function send(): void {
    const request = nextRequest();
    [reply, sentAt, finished] = ["", performance.now(), request === undefined];
    if (request) socket.write(request);
    else socket.destroy();
  }
  socket.on("connect", send).on("timeout", () => socket.destroy(new Error("The run is void: a request got no reply.")));
  socket.on("data", (chunk) => {
    reply += chunk;
    if (!isWhole(reply)) return;
    latencies.push(performance.now() - sentAt);
    if (reply.startsWith(`HTTP/1.1 ${traffic.status}`)) send();
    else socket.destroy(new Error(`The run is void: expected ${traffic.status} and got\n${reply}`));
  });
  await once(socket, "close");
  if (!finished) throw new Error("The run is void: the server closed a connection.");
}

export async function load(traffic: Traffic, seconds: number, mostRequests = Infinity): Promise<Sample> {
  const requests = traffic.callers.map(({ key, ip }) =>
    Buffer.from(
      `GET ${ORIGIN}${traffic.path} HTTP/1.1\r\nHost: api.example.com\r\nX-API-Key: ${key}\r\nCF-Connecting-IP: ${ip}\r\n\r\n`,
    ),
  );
  const [began, cpuBefore] = [performance.now(), process.cpuUsage()];
  let turn = 0;
  const nextRequest = () =>
    turn < mostRequests && performance.now() - began < seconds * 1000 ? requests[turn++ % requests.length] : undefined;
  const latencies: number[] = [];
  await Promise.all(Array.from({ length: CONNECTIONS }, () => runConnection(traffic, nextRequest, latencies)));

  const [elapsedMs, { user, system }] = [performance.now() - began, process.cpuUsage(cpuBefore)];
  const sorted = Float64Array.from(latencies).sort();
  const percentile = (share: number): number => sorted[Math.floor(sorted.length * share)] ?? Number.NaN;
  return {
    requests: sorted.length,
    perSecond: (sorted.length / elapsedMs) * 1000,
    p50Ms: percentile(0.5),
    p99Ms: percentile(0.99),
    generatorCpu: (user + system) / 1000 / elapsedMs,
  };
}
