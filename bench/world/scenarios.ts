import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { percentile, rounded } from "../figures.ts";
import { REGIONS, type Region, type Reply, type Totals, type World } from "./model.ts";

export interface Client {
  id?: string;
  key: string;
  ip: string;
  region: Region;
}

type Sent = Reply & { client: Client };

export const KEY_COUNT = 30;
const CALL_EVERY_MS = 3000;
/** Long enough for the isolates' leases to end and their counts to be saved. */
const QUIET_MS = 11_000;
const KEYS = "/admin/api-keys";

export function clientsFor(keys: { id?: string; key: string }[], network: number): Client[] {
  return keys.map((made, index) => ({ ...made, ip: `10.${network}.0.${index}`, region: REGIONS[index % 3] as Region }));
}

export async function createClients(world: World, network: number, fields: object = {}): Promise<Client[]> {
  const create = async () => (await world.admin("enam", { path: KEYS, json: { name: "World", ...fields } })).body;
  return clientsFor(await Promise.all(Array.from({ length: KEY_COUNT }, create)), network);
}

/** Each is an organization on a plan, whose standing an administrator in the home region reads before its key is used. */
export async function createCustomers(world: World, network: number, limits: object): Promise<Client[]> {
  await world.admin("enam", { method: "PUT", path: "/keyward/plans/pro", json: { name: "Pro", ...limits } });
  const create = async () => {
    const { id } = (await world.admin("enam", { path: "/admin/organizations", json: { name: "World", planId: "pro" } }))
      .body;
    await world.admin("enam", { path: `/keyward/organizations/${id}/standing` });
    return (await world.admin("enam", { path: KEYS, json: { name: "World", organizationId: id } })).body;
  };
  return clientsFor(await Promise.all(Array.from({ length: KEY_COUNT }, create)), network);
}

function check(world: World, client: Client): Promise<Sent> {
  return world.send(client.region, { ...client, path: "/keyward/whoami" }).then((reply) => ({ ...reply, client }));
}

/** Each client calls about every three seconds, whether or not its last call has been answered. */
export async function traffic(world: World, clients: Client[], seconds: number): Promise<Sent[]> {
  const replies: Promise<Sent>[] = [];
  const gapMs = CALL_EVERY_MS / clients.length;
  const began = performance.now();
  for (let index = 0; index * gapMs < seconds * 1000; index++) {
    await sleep(Math.max(0, began + (index + 0.8 * ((index * 0.618) % 1)) * gapMs - performance.now()));
    replies.push(check(world, clients[index % clients.length] as Client));
  }
  return Promise.all(replies);
}

async function counting<Result>(world: World, work: () => Promise<Result>): Promise<[Result, Totals]> {
  const before = await world.totals();
  const result = await work();
  const after = await world.totals();
  const since = {
    d1: after.d1 - before.d1,
    object: after.object - before.object,
    keyReads: after.keyReads - before.keyReads,
  };
  return [result, { ...since, trace: after.trace }];
}

const servedShare = (replies: Reply[]): number =>
  rounded((100 * replies.filter(({ status }) => status === 200).length) / replies.length);

export async function steadyTraffic(world: World, clients: Client[], seconds: number) {
  await traffic(world, clients, 9);
  const [replies, { d1, object }] = await counting(world, () => traffic(world, clients, seconds));
  if (servedShare(replies) < 100) throw new Error("The run is void: a check was refused.");
  const inRegion = (region: Region) => {
    const times = replies.filter(({ client }) => client.region === region).map(({ ms }) => ms);
    return [region, { p50: rounded(percentile(times, 0.5)), p95: rounded(percentile(times, 0.95)) }] as const;
  };
  const latency = Object.fromEntries(REGIONS.map(inRegion)) as Record<Region, { p50: number; p95: number }>;
  return { latency, d1PerCheck: rounded(d1 / replies.length), objectCallsPerCheck: rounded(object / replies.length) };
}

/** The longest run of calls in which each began after the one before had ended. */
function callsInTurn(trace: Totals["trace"]): number {
  let [count, freeAt] = [0, 0];
  for (const [began, ended] of trace.toSorted((a, b) => a[1] - b[1]))
    if (began >= freeAt) [count, freeAt] = [count + 1, ended];
  return count;
}

/** On an isolate whose lease has ended. Calls that objects make in the background are not the request's. */
export async function coldCalls(world: World, client: Client) {
  const server = (await world.admin("enam", { path: KEYS, json: { name: "Server", scopes: ["Keys.Verify"] } })).body
    .key;
  const forwarded = {
    "x-keyward-proxy-key": server,
    "x-forwarded-method": "GET",
    "x-forwarded-uri": "/books",
    "x-keyward-client-ip": client.ip,
  };
  const calls = {
    gateway: { ...client, path: "/books" },
    verify: { path: "/keyward/verify", key: server, ip: "10.9.0.1", json: { key: client.key, ip: client.ip } },
    forwardAuth: { path: "/keyward/forward-auth", key: client.key, ip: "10.9.0.1", headers: forwarded },
  };
  await world.send(client.region, calls.verify);
  await sleep(QUIET_MS);
  const counts: Record<string, number> = {};
  for (const [index, [name, call]] of Object.entries(calls).entries()) {
    const isolate = `${client.region}-${index}`;
    const trace = { path: "/world", ip: client.ip };
    await world.send(client.region, { ...trace, json: { tracing: true } }, isolate);
    const { status } = await world.send(client.region, call, isolate);
    if (status !== 200) throw new Error(`The run is void: ${name} gave ${status}.`);
    counts[name] = callsInTurn(
      (await world.send(client.region, { ...trace, json: { tracing: false } }, isolate)).body.trace,
    );
  }
  return counts;
}

/** Waves of 90 wrong keys at once, each from an address that is new. `guesses` of 5 also has each address banned. */
export async function wrongKeys(world: World, network: number, waves: number, guesses = 1) {
  const began = performance.now();
  const guess = async (wave: number, index: number) => {
    const client = { key: randomUUID(), ip: `10.${network}.${wave}.${index}`, region: REGIONS[index % 3] as Region };
    for (let count = 0; count < guesses; count++) await check(world, { ...client, key: randomUUID() });
  };
  const [seconds, { d1 }] = await counting(world, async () => {
    for (let wave = 0; wave < waves; wave++)
      await Promise.all(Array.from({ length: 90 }, (_, index) => guess(wave, index)));
    const elapsed = (performance.now() - began) / 1000;
    await sleep(QUIET_MS);
    return elapsed;
  });
  return { d1PerKey: rounded(d1 / (90 * waves * guesses)), d1PerSecond: rounded(d1 / seconds) };
}

export async function databaseOutage(world: World, clients: Client[], seconds: number): Promise<number> {
  await traffic(world, clients, 3);
  await world.totals({ d1Down: true });
  return traffic(world, clients, seconds)
    .then(servedShare)
    .finally(() => world.totals({ d1Down: false }));
}

/** `miscounted` is how far the quotas' use is from the number of calls that were served. */
export async function objectFailures(world: World, clients: Client[], seconds: number) {
  const used = async () => {
    const usage = clients.map(
      async ({ id }) => (await world.admin("enam", { path: `${KEYS}/${id}/usage` })).body.quota.used,
    );
    return (await Promise.all(usage)).reduce((sum, count) => sum + count);
  };
  const before = await used();
  await world.totals({ objectFailureShare: 1 / 20 });
  const replies = await traffic(world, clients, seconds);
  await world.totals({ objectFailureShare: 0 });
  return {
    served: servedShare(replies),
    miscounted: (await used()) - before - replies.filter(({ status }) => status === 200).length,
  };
}

export async function otherKeysReadAgain(world: World, [edited, ...others]: Client[]): Promise<number> {
  await traffic(world, others, 3);
  await world.admin("enam", { method: "PATCH", path: `${KEYS}/${edited?.id}`, json: { name: "Edited" } });
  return (await counting(world, () => traffic(world, others, 3)))[1].keyReads;
}

/** From each region in turn, a key that every region is using. */
export async function revocations(world: World, clients: Client[]) {
  const ms: Record<string, number> = {};
  let acceptedAfter = 0;
  for (const [index, region] of REGIONS.entries()) {
    const { id, key } = clients[index] as Client;
    const everywhere = () =>
      Promise.all(
        REGIONS.flatMap((where) =>
          [0, 1, 2, 3].map((n) =>
            world.send(where, { key, ip: `10.8.${REGIONS.indexOf(where)}.${n}`, path: "/books" }, `${where}-${n}`),
          ),
        ),
      );
    await everywhere();
    const revoking = world.admin(region, { method: "DELETE", path: `${KEYS}/${id}` });
    await everywhere();
    ms[region] = Math.round((await revoking).ms);
    acceptedAfter += (await everywhere()).filter(({ status }) => status !== 401).length;
  }
  return { ms, acceptedAfter };
}
