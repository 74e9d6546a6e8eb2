// Wraps a Worker and its objects so that every storage call takes the model's round trip, is counted, and can be made to fail.
// @ts-expect-error: the module is supplied at launch.
import * as subject from "./subject.js";

type Region = "enam" | "weur" | "apac";
type Kind = "d1" | "object";

const ROUND_TRIPS_MS: Record<string, number> = { "enam weur": 85, "apac weur": 170, "apac enam": 210 };
const WITHIN_REGION_MS = 10;
const D1_REGION = "enam";
const LOCATIONS = {
  enam: { continent: "NA", longitude: "-77" },
  weur: { continent: "EU", longitude: "5" },
  apac: { continent: "AS", longitude: "104" },
};

/** This isolate's share of the model. The benchmark reads and sets it through /world. */
const world = {
  calls: { d1: 0, object: 0 },
  /** How many keys were looked up in D1. */
  keyReads: 0,
  /** When each call began and ended, while `tracing`. */
  trace: [] as [number, number][],
  faults: { d1Down: false, objectFailureShare: 0, tracing: false },
};

let draws = 0;
/** Repeatable, and evenly spread. */
const draw = (): number => (++draws * 0.618_033_988_75) % 1;
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const oneWayMs = (from: Region, to: Region): number =>
  (ROUND_TRIPS_MS[[from, to].sort().join(" ")] ?? WITHIN_REGION_MS) / 2;

async function travel<Result>(kind: Kind, from: Region, to: Region, work: () => Promise<Result>): Promise<Result> {
  world.calls[kind]++;
  const began = Date.now();
  const fate = kind === "object" ? draw() / world.faults.objectFailureShare : Infinity;
  await sleep(oneWayMs(from, to));
  if (fate < 0.5 || (kind === "d1" && world.faults.d1Down)) throw new Error("Network connection lost.");
  const result = await work();
  await sleep(oneWayMs(from, to));
  if (fate < 1) throw new Error("Network connection lost.");
  if (world.faults.tracing) world.trace.push([began, Date.now()]);
  return result;
}

function distantDatabase(database: D1Database, from: () => Region): object {
  const send = <Result>(work: () => Promise<Result>) => travel("d1", from(), D1_REGION, work);
  const statement = (real: D1PreparedStatement, sql: string, values: unknown[] = []) => ({
    real,
    keys: sql.includes('left join "api_keys"') ? (String(values).match(/[0-9a-f]{64}/g)?.length ?? 0) / 2 : 0,
    bind: (...bound: unknown[]) => statement(real.bind(...bound), sql, bound),
    run: () => send(() => real.run()),
    all: () => send(() => real.all()),
    raw: () => send(() => real.raw()),
  });
  return {
    prepare: (sql: string) => statement(database.prepare(sql), sql),
    exec: (sql: string) => send(() => database.exec(sql)),
    batch(statements: ReturnType<typeof statement>[]) {
      for (const { keys } of statements) world.keyReads += keys;
      return send(() => database.batch(statements.map(({ real }) => real)));
    },
  };
}

interface Located {
  arrive(call: { from: Region; hint?: Region; method: string; values: unknown[] }): Promise<unknown>;
}

/** The caller pays the trip within a region, and the object adds the rest, since only it knows where it lives. */
function distantNamespace(namespace: DurableObjectNamespace, from: () => Region): object {
  return {
    getByName(name: string, options?: { locationHint?: Region }) {
      const method =
        (method: string) =>
        (...values: unknown[]) => {
          const stub = namespace.getByName(name) as unknown as Located;
          return travel("object", from(), from(), () =>
            stub.arrive({ from: from(), hint: options?.locationHint, method, values }),
          );
        };
      return new Proxy({}, { get: (_, name) => method(String(name)) });
    },
  };
}

function distantBindings(env: object, from: () => Region): object {
  const wrap = (name: string, binding: unknown): unknown => {
    if (name.endsWith("DB")) return distantDatabase(binding as D1Database, from);
    return /LIMITER|FEED|REPLICA/.test(name) ? distantNamespace(binding as DurableObjectNamespace, from) : binding;
  };
  return Object.fromEntries(Object.entries(env).map(([name, binding]) => [name, wrap(name, binding)]));
}

/** An object lives where it was hinted, or else first called. All objects share one isolate, and so this map. */
const homes = new Map<string, Region>();

function locate(Base = class {}) {
  return class extends (Base as new (state: DurableObjectState, env: object) => object) implements Located {
    readonly #id: string;

    constructor(state: DurableObjectState, env: object) {
      const id = state.id.toString();
      super(
        state,
        distantBindings(env, () => homes.get(id) ?? D1_REGION),
      );
      this.#id = id;
    }

    async arrive({ from, hint, method, values }: Parameters<Located["arrive"]>[0]): Promise<unknown> {
      const home = homes.get(this.#id) ?? hint ?? from;
      homes.set(this.#id, home);
      const furtherMs = oneWayMs(from, home) - oneWayMs(from, from);
      if (furtherMs > 0) await sleep(furtherMs);
      const result = await Reflect.apply(Reflect.get(this, method), this, values);
      if (furtherMs > 0) await sleep(furtherMs);
      return result;
    }
  };
}

export const Limiter = locate(subject.Limiter);
export const EventFeed = locate(subject.EventFeed);
export const Replica = locate(subject.Replica);

let distantEnv: object | undefined;

export default {
  async fetch(request: Request, env: { REGION: Region }, context: ExecutionContext): Promise<Response> {
    if (request.url.endsWith("/world")) {
      Object.assign(world.faults, await request.json());
      return Response.json({ ...world, trace: world.trace.splice(0) });
    }
    distantEnv ??= distantBindings(env, () => env.REGION);
    return subject.default.fetch(new Request(request, { cf: LOCATIONS[env.REGION] }), distantEnv, context);
  },
};
