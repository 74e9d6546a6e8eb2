import { expect, it } from "vitest";
import { liveHeapMb } from "../../scripts/inspector.ts";
import { worker } from "../../scripts/workerd.ts";
import { disagreements } from "../models/soak.ts";
import { outcomes, seededRandom, sleep, times } from "../support/client.ts";
import { deploy } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

// `npm run soak` is the full run; `npm test` takes the short form.
const FULL = process.env.npm_lifecycle_event === "soak";
const { REQUESTS, SUBJECTS } = FULL ? { REQUESTS: 200_000, SUBJECTS: 1000 } : { REQUESTS: 6000, SUBJECTS: 60 };
const CONTINENTS = ["NA", "EU", "AS"];
const PHASES = 4;
const RULES = { addressLimit: (1.5 * REQUESTS) / SUBJECTS, strikesToBan: 5 };
const QUOTA = REQUESTS / SUBJECTS / 4;
const RATE = { limit: 2, ms: 2000 };

const now = () => performance.now();

it(`gives ${REQUESTS} mixed requests the answers of an independent model, in flat memory`, {
  timeout: 3_000_000,
}, async () => {
  const settings = {
    RATE_LIMIT_MAX_REQUESTS: String(RULES.addressLimit),
    RATE_LIMIT_WINDOW_SECONDS: "3600",
    AUTH_BAN_DURATION_MINUTES: "60",
    STORAGE_TIMEOUT_MS: "30000",
    RATE_LIMIT_KEY_GENERATION: "1000000",
    RATE_LIMIT_EXCLUDED_PATHS: "/admin",
  };
  const { isolates, miniflare, logs } = await deploy(settings, {
    isolates: [{}, {}],
    workers: [worker("upstream", 'export default { fetch: () => new Response("ok") }')],
    options: { serviceBindings: { UPSTREAM: "upstream" } },
    shared: { inspectorPort: 0 },
  });
  const random = seededRandom(2026);
  // Squared, so that a few keys and addresses are busy enough to meet their limits.
  const skewed = (count) => Math.floor(random() ** 2 * count);
  const anyIsolate = () => isolates[random() < 0.5 ? 0 : 1];

  const slots = [];
  async function issue(index) {
    const key = {
      role: index % 2 ? "Curator" : "Consumer",
      quota: index % 5 === 1 ? QUOTA : undefined,
      rate: index % 5 === 2 ? RATE : undefined,
    };
    const limits = {
      quota: key.quota && { limit: key.quota, period: "total" },
      rateLimit: key.rate && { limit: RATE.limit, windowSeconds: RATE.ms / 1000 },
    };
    const made = await anyIsolate().createKey({ role: key.role, ...limits });
    return { id: made.id, text: made.key, key, endAsked: Infinity, endAcknowledged: Infinity };
  }
  for (let index = 0; index < SUBJECTS; index++) slots.push({ current: await issue(index) });

  let changes = 0;
  async function revokeOrRotate(index) {
    const [slot, isolate] = [slots[index], anyIsolate()];
    const old = slot.current;
    const path = `/admin/api-keys/${old.id}`;
    old.endAsked = now();
    const rotated =
      changes++ % 2 ? await isolate.succeed("post", `${path}/rotate`) : await isolate.succeed("delete", path);
    old.endAcknowledged = now();
    slot.previous = old;
    slot.current = rotated
      ? { ...old, text: rotated.key, endAsked: Infinity, endAcknowledged: Infinity }
      : await issue(index);
  }

  const requests = [];
  async function sendOne() {
    const address = skewed(SUBJECTS);
    const slot = slots[skewed(SUBJECTS)];
    const guesses = address % 20 === 7 && random() < 0.1;
    const secret = guesses ? undefined : (random() < 0.15 && slot.previous) || slot.current;
    const request = { secret, ip: `10.1.${address >> 8}.${address & 255}`, write: random() < 0.2, began: now() };
    requests.push(request);
    const path = request.write || random() < 0.5 ? "/books" : "/keyward/whoami";
    const { outcome, body } = await anyIsolate().call(path, {
      method: request.write ? "POST" : "GET",
      key: secret?.text ?? `wrong-${requests.length}`,
      ip: request.ip,
      // Miniflare's way to set request.cf.
      headers: { "mf-cf-blob": JSON.stringify({ continent: CONTINENTS[address % CONTINENTS.length] }) },
    });
    Object.assign(request, {
      ended: now(),
      outcome,
      limit: outcome === "429 rate_limited" ? /"(\w+)"/.exec(body.detail)[1] : undefined,
    });
  }

  const heaps = [];
  for (let phase = 1; phase <= PHASES; phase++) {
    const running = () => requests.length < (REQUESTS * phase) / PHASES;
    const traffic = times(16, async () => {
      while (running()) await sendOne();
    });
    // Each changer keeps to its own keys.
    const changers = times(3, async (own) => {
      while (running()) await revokeOrRotate(3 * skewed(Math.floor(SUBJECTS / 3)) + own).then(() => sleep(100));
    });
    await Promise.all([traffic, changers]);
    heaps.push(await Promise.all(["keyward", "keyward-1"].map((name) => liveHeapMb(miniflare, name))));
  }

  const seen = outcomes(requests);
  if (FULL)
    process.stdout.write(`${JSON.stringify({ requests: requests.length, changes, seen, heapMb: heaps }, null, 1)}\n`);
  expect(disagreements(requests, RULES)).toEqual({ requests: [], addresses: [], keys: [] });
  expect(Object.keys(seen).sort()).toEqual([
    "200",
    "401 invalid_key",
    "401 revoked_key",
    "403 forbidden",
    "403 ip_banned",
    "429 quota_exceeded",
    "429 rate_limited",
  ]);
  expect(logs).toEqual([]);
  const database = await miniflare.getD1Database("KEYWARD_DB", "keyward");
  const regions = (await database.prepare("select region from replicas").raw()).flat();
  expect(regions).toEqual(expect.arrayContaining(["enam", "weur", "apac"]));
  for (const isolate of [0, 1]) expect(heaps.at(-1)[isolate] - heaps[0][isolate]).toBeLessThan(4);
  expect(await isolates[0].whoami(MASTER_KEY, "192.0.2.1")).toBe("200");

  // The model can fail: one admission of a dead secret is caught.
  const refused = requests.find(
    ({ outcome, secret, began }) => outcome === "401 revoked_key" && secret.endAcknowledged < began,
  );
  expect(disagreements([{ ...refused, outcome: "200" }], RULES).requests).toHaveLength(1);
});
