// Stand-ins for D1 and Durable Objects on real SQLite, joined by a network that delays and loses calls.
import { DatabaseSync } from "node:sqlite";

const ROUND_TRIPS_MS = { "enam weur": 85, "apac weur": 170, "apac enam": 210 };
export const LONGEST_DELAY_MS = 3000;
const never = () => new Promise(() => {});

/** A `place` is { region, alive }. Nothing leaves one that has crashed, and nothing reaches it. */
export class Platform {
  /** The shares of calls that are slow, and that are lost on the way there or on the way back. */
  faults = { slow: 0, lost: 0 };
  /** What cannot be reached at present: "D1", a replica's name, or one of the objects' methods. */
  cutOff = new Set();
  /** Regions to which D1's answers are slow. */
  lagging = new Set();
  /** By class and name. */
  objects = new Map();
  sqlite = new DatabaseSync(":memory:");
  #statements = new Map();

  constructor(program, clock, random, settings) {
    Object.assign(this, { program, clock, random, settings });
    this.sqlite.function("unixepoch", { varargs: true }, (subsecond) =>
      subsecond ? clock.now / 1000 : Math.floor(clock.now / 1000),
    );
  }

  async #oneWay(from, to, target) {
    const usual = (ROUND_TRIPS_MS[[from, to].sort().join(" ")] ?? 10) / 2;
    await this.clock.sleep(
      this.random() < this.faults.slow ? this.random() * LONGEST_DELAY_MS : usual * (0.5 + this.random()),
    );
    if (this.cutOff.has(target) || this.random() < this.faults.lost) throw new Error("Network connection lost.");
  }

  async call(place, region, target, work) {
    if (!place.alive) return never();
    try {
      await this.#oneWay(place.region, region, target);
      const result = structuredClone(await work());
      if (target === "D1" && this.lagging.has(place.region)) await this.clock.sleep(LONGEST_DELAY_MS / 3);
      await this.#oneWay(region, place.region, target);
      return result;
    } finally {
      if (!place.alive) await never();
    }
  }

  #rows(sql, values, asArrays = false) {
    if (!this.#statements.has(sql)) this.#statements.set(sql, this.sqlite.prepare(sql));
    const statement = this.#statements.get(sql);
    statement.setReturnArrays(asArrays);
    return statement.all(...values);
  }

  #transaction(statements) {
    this.sqlite.exec("begin");
    try {
      const results = statements.map(({ sql, values }) => ({ results: this.#rows(sql, values), meta: {} }));
      this.sqlite.exec("commit");
      return results;
    } catch (error) {
      this.sqlite.exec("rollback");
      throw error;
    }
  }

  database(place) {
    const send = (work) => this.call(place, "enam", "D1", work);
    const statement = (sql, values) => ({
      sql,
      values,
      bind: (...bound) => statement(sql, bound),
      run: () => send(() => ({ results: this.#rows(sql, values), meta: {} })),
      raw: () => send(() => this.#rows(sql, values, true)),
    });
    return { prepare: (sql) => statement(sql, []), batch: (statements) => send(() => this.#transaction(statements)) };
  }

  /** An object stays where it was hinted, or else first called. */
  #object(className, name, region) {
    const id = `${className} ${name}`;
    if (!this.objects.has(id)) this.objects.set(id, { id, className, region, values: new Map(), alarm: null });
    return this.objects.get(id);
  }

  #storage(object, place) {
    const { values } = object;
    const whileAlive = (methods) =>
      Object.fromEntries(
        Object.entries(methods).map(([name, method]) => [
          name,
          (...given) => (place.alive ? method(...given) : undefined),
        ]),
      );
    const exec = (sql, ...bound) => {
      object.sqlite ??= new DatabaseSync(":memory:");
      const rows = object.sqlite.prepare(sql).all(...bound);
      return { toArray: () => rows };
    };
    const setAlarm = (at) => {
      this.clock.cancel(object.alarm);
      object.alarm = this.clock.after(at - this.clock.now, () => {
        object.alarm = null;
        this.#run(object, "alarm", []).catch(() => {});
      });
    };
    return {
      ...whileAlive({ setAlarm, getAlarm: () => object.alarm?.at ?? null, deleteAll: () => values.clear() }),
      sql: whileAlive({ exec }),
      kv: whileAlive({
        get: (key) => structuredClone(values.get(key)),
        put: (key, value) => values.set(key, structuredClone(value)),
        delete: (key) => values.delete(key),
        list: ({ prefix = "" } = {}) => structuredClone([...values].filter(([key]) => key.startsWith(prefix)).sort()),
      }),
    };
  }

  #run(object, method, values) {
    if (!object.running) {
      const place = { region: object.region, alive: true };
      const context = { id: object.id, storage: this.#storage(object, place), waitUntil() {}, getWebSockets: () => [] };
      const instance = new this.program[object.className](context, this.environment(place));
      object.running = { place, instance, inFlight: new Set() };
    }
    const { instance, inFlight } = object.running;
    return new Promise((resolve, reject) => {
      inFlight.add(reject);
      instance[method](...values)
        .then(resolve, reject)
        .finally(() => inFlight.delete(reject));
    });
  }

  /** The object loses its memory, and its calls in flight fail. */
  evict(object) {
    if (!object.running) return;
    object.running.place.alive = false;
    for (const reject of object.running.inFlight) reject(new Error("Durable Object reset."));
    object.running = undefined;
  }

  #namespace(place, className) {
    return {
      getByName: (name, options) => {
        const method =
          (operation) =>
          (...values) => {
            const object = this.#object(className, name, options?.locationHint ?? place.region);
            const sent = structuredClone(values);
            const target = this.cutOff.has(operation) ? operation : name;
            return this.call(place, object.region, target, () => this.#run(object, operation, sent));
          };
        return new Proxy({}, { get: (_, operation) => method(operation) });
      },
    };
  }

  environment(place, settings) {
    return {
      KEYWARD_DB: this.database(place),
      KEYWARD_KV: {},
      KEYWARD_LIMITER: this.#namespace(place, "Limiter"),
      KEYWARD_FEED: this.#namespace(place, "EventFeed"),
      KEYWARD_REPLICA: this.#namespace(place, "Replica"),
      UPSTREAM: { fetch: async () => new Response("ok") },
      ...this.settings,
      ...settings,
    };
  }
}
