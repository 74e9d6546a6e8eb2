// One seeded run: clients, administrators and faults, all at once, in three regions.
import { violations } from "../models/replication.ts";
import { clientOver, outcomes, requestInit, seededRandom, times } from "../support/client.ts";
import { MASTER_KEY, SECRETS } from "../support/secrets.ts";
import { Clock } from "./clock.ts";
import { LONGEST_DELAY_MS, Platform } from "./platform.ts";
import { loadProgram } from "./program.ts";

const LOCATIONS = { enam: { continent: "NA" }, weur: { continent: "EU" }, apac: { continent: "AS" } };
const REGIONS = Object.keys(LOCATIONS);
const KEYS = "/admin/api-keys";
const RUN_MS = 60_000;
const QUOTA = 8;
const SETTINGS = { ...SECRETS, RATE_LIMITING_ENABLED: "false", IP_BANNING_ENABLED: "false" };

class Scenario {
  clock = new Clock();
  checks = [];
  writes = [];
  keys = [];

  constructor(source, seed) {
    this.random = seededRandom(seed);
    this.program = loadProgram(source, this.clock, this.random);
    this.platform = new Platform(this.program, this.clock, this.random, SETTINGS);
    this.deployed = { CACHE_LEASE_MS: this.pick(["100", "100", "4000"]), REPLICA_LEASE_SECONDS: "12" };
    this.isolates = [...REGIONS, ...REGIONS].map((region) => this.startIsolate(region));
    this.unboundShare = this.pick([0, 0.3]);
    this.unbound = this.startIsolate("weur", { KEYWARD_REPLICA: undefined });
  }

  pick = (choices) => choices[Math.floor(this.random() * choices.length)];

  startIsolate(region, settings) {
    const crashed = Promise.withResolvers();
    const place = { region, alive: true };
    const env = this.platform.environment(place, { ...this.deployed, ...settings });
    const client = clientOver((path, options) => {
      const request = Object.assign(new Request(`https://api.example.com${path}`, requestInit(options)), {
        cf: LOCATIONS[region],
      });
      return this.program.default.fetch(request, env, { waitUntil() {} });
    });
    const crash = () => {
      place.alive = false;
      crashed.resolve({});
    };
    return {
      ...client,
      region,
      crash,
      call: (path, options) => Promise.race([client.call(path, options), crashed.promise]),
    };
  }

  newSwitch(refusal, change) {
    return { refusal, change, writes: [{ admits: true, began: 0, ended: 0, confirmed: true }] };
  }

  async addKey(isolate, fields = {}) {
    const owner = this.pick(this.owners);
    const json = { name: "Simulated", ownerId: owner.id, ...fields };
    const { status, body } = await isolate.call(KEYS, { method: "POST", key: MASTER_KEY, json });
    if (status !== 201) return undefined;
    const enabled = this.newSwitch("401 disabled_key", (enabled) => ["PATCH", `${KEYS}/${body.id}`, { enabled }]);
    const unrevoked = this.newSwitch("401 revoked_key", () => ["DELETE", `${KEYS}/${body.id}`]);
    const key = { ...body, enabled, unrevoked, switches: [enabled, unrevoked, owner.active, this.policy] };
    return { ...key, quota: fields.quota?.limit };
  }

  async setUp() {
    const [operator] = this.isolates;
    const open = { rules: [{ path: "/*" }] };
    this.policy = this.newSwitch("403 forbidden", (admits) => ["PUT", "/admin/policy", admits ? open : { rules: [] }]);
    this.owners = await times(2, async () => {
      const { id } = await operator.succeed("post", "/profiles", { name: "Pat" });
      const change = (admits) => ["PATCH", `/profiles/${id}`, { status: admits ? "active" : "inactive" }];
      return { id, active: this.newSwitch("401 inactive_owner", change) };
    });
    this.keys = await times(this.pick([1, 1, 4]), () => this.addKey(operator));
  }

  async check(isolate, key) {
    const check = { key, began: this.clock.now };
    this.checks.push(check);
    const { outcome } = await isolate.call("/books", { key: key.key });
    Object.assign(check, { outcome, ended: this.clock.now });
  }

  /** Sets a switch, and once that is confirmed, looks at once from everywhere. */
  async write(given, admits, perform, key = this.keys.find(({ switches }) => switches.includes(given))) {
    const write = { admits, began: this.clock.now, ended: Infinity };
    given.writes.push(write);
    this.writes.push(write);
    const confirmed = await perform();
    Object.assign(write, { confirmed, ended: this.clock.now });
    await this.clock.sleep(1);
    if (confirmed && key) await Promise.all(this.isolates.map((isolate) => this.check(isolate, key)));
  }

  writeThrough(isolate, given, admits) {
    const [method, path, json] = given.change(admits);
    return this.write(
      given,
      admits,
      async () => (await isolate.call(path, { method, key: MASTER_KEY, json })).status < 300,
    );
  }

  /** What 0.1.0 does to revoke a key: it replaces the version, and waits for the two times that it knows of. */
  revokeAsRelease(key) {
    const database = this.platform.database({ region: "enam", alive: true });
    return this.write(
      key.unrevoked,
      false,
      async () => {
        const [lease] = await database
          .batch([
            database.prepare("select max(lease_ms, long_leases_end_at - unixepoch('subsec') * 1000) as ms from state"),
            database.prepare("update api_keys set revoked_at = 1 where id = ?").bind(key.id),
            database.prepare("update state set version = ?").bind(String(this.random())),
          ])
          .catch(() => []);
        if (lease) await this.clock.sleep(lease.results[0].ms + 5);
        return lease !== undefined;
      },
      key,
    );
  }

  async toggle() {
    const key = this.pick(this.keys);
    const given = this.pick([key.enabled, key.enabled, key.switches[2], this.policy]);
    const through = () => (this.random() < this.unboundShare ? this.unbound : this.pick(this.isolates));
    await this.writeThrough(through(), given, false);
    await this.clock.sleep(this.random() * 2000);
    await this.writeThrough(this.pick(this.isolates), given, true);
  }

  async replaceKey() {
    const made = await this.addKey(this.pick(this.isolates));
    if (!made) return;
    await this.check(this.pick(this.isolates), made);
    const index = Math.floor(this.random() * this.keys.length);
    const old = this.keys[index];
    await (this.random() < 0.3
      ? this.revokeAsRelease(old)
      : this.writeThrough(this.pick(this.isolates), old.unrevoked, false));
    this.keys[index] = made;
  }

  farAndNear() {
    return ["enam", "apac"].map((wanted) => this.isolates.find(({ region }) => region === wanted));
  }

  /** An administrator far away looks at a new key's quota, which its client then spends. */
  async spendQuota() {
    const [far, near] = this.farAndNear();
    const key = await this.addKey(far, { quota: { limit: QUOTA, period: "total" } });
    if (!key) return;
    await far.call(`${KEYS}/${key.id}/usage`, { key: MASTER_KEY });
    await times(QUOTA + 2, () => this.check(near, key));
  }

  /** A key is switched off while its first read is still on the way back from D1. */
  async raceFirstRead() {
    const [far, near] = this.farAndNear();
    const key = await this.addKey(far);
    if (!key) return;
    this.platform.lagging.add(near.region);
    await Promise.all([
      times(20, (index) => this.clock.sleep(index * 150).then(() => this.check(near, key))),
      this.clock.sleep(300).then(() => this.writeThrough(far, key.enabled, false)),
    ]);
    this.platform.lagging.delete(near.region);
  }

  async cutOff(target) {
    this.platform.cutOff.add(target);
    await this.clock.sleep(this.random() * 4000);
    this.platform.cutOff.delete(target);
  }

  injectFault() {
    const { platform } = this;
    const replicas = [...platform.objects.values()].filter(({ className }) => className === "Replica");
    const restartIsolate = () => {
      const index = Math.floor(this.random() * this.isolates.length);
      this.isolates[index].crash();
      this.isolates[index] = this.startIsolate(this.isolates[index].region);
    };
    const redeploy = () => {
      this.deployed = { CACHE_LEASE_MS: this.pick(["100", "4000"]), REPLICA_LEASE_SECONDS: this.pick(["6", "12"]) };
      restartIsolate();
    };
    const evictReplica = () => platform.evict(this.pick(replicas));
    const evictAny = () => platform.evict(this.pick([...platform.objects.values()]));
    const cutOffAny = () => void this.cutOff(this.pick(["D1", ...REGIONS]));
    const faults = [...Array(8).fill(evictReplica), evictAny, evictAny, restartIsolate, redeploy, cutOffAny];
    this.pick(faults)();
  }

  async run() {
    await this.setUp();
    this.platform.faults = { slow: this.pick([0.01, 0.2]), lost: this.pick([0.005, 0.03]) };
    const end = this.clock.now + RUN_MS;
    const repeat = async (meanGapMs, act) => {
      while (this.clock.now < end) await this.clock.sleep(this.random() * 2 * meanGapMs).then(act);
    };
    const use = () => this.check(this.pick([...this.isolates, this.unbound]), this.pick(this.keys));
    // Each run leaves some of these out, since one kind of event can hide what another breaks.
    const sometimes = (meanGapMs, act) => this.random() < 0.6 && repeat(meanGapMs, act);
    await Promise.all([
      times(3, () => repeat(400, use)),
      times(2, () => repeat(1000, () => this.toggle())),
      sometimes(2000, () => this.replaceKey()),
      sometimes(2000, () => this.spendQuota()),
      sometimes(8000, () => this.raceFirstRead()),
      sometimes(8000, () => this.cutOff("invalidate")),
      sometimes(400, () => this.injectFault()),
    ]);
  }

  /** Keys' objects that do not live where their client is. */
  misplaced() {
    return [...this.platform.objects.values()].filter(
      ({ id, region }) => id.startsWith("Limiter key:") && region !== "apac",
    );
  }
}

export async function simulate(source, seed) {
  const scenario = new Scenario(source, seed);
  await scenario.clock.finish(scenario.run());
  const { checks, writes } = scenario;
  return {
    violations: [
      ...violations(checks, LONGEST_DELAY_MS),
      ...scenario.misplaced().map(({ region }) => `placement: an object is in ${region}`),
    ],
    outcomes: outcomes(checks),
    confirmed: writes.filter(({ confirmed }) => confirmed).length,
    unconfirmed: writes.filter(({ confirmed }) => !confirmed).length,
  };
}
