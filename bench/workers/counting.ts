// Wraps a Worker to count its storage calls. It runs in a pass of its own, never while speed is measured.
// @ts-expect-error: the module is supplied at launch.
import * as subject from "./subject.js";

const counts = { d1Calls: 0, d1RowsRead: 0, d1RowsWritten: 0, objectCalls: 0, kvCalls: 0 };

async function measured<Result>(work: Promise<Result>): Promise<Result> {
  counts.d1Calls++;
  const result = await work;
  for (const { meta } of [result].flat() as Partial<D1Result>[]) {
    counts.d1RowsRead += meta?.rows_read ?? 0;
    counts.d1RowsWritten += meta?.rows_written ?? 0;
  }
  return result;
}

function countedDatabase(database: D1Database): object {
  const statement = (real: D1PreparedStatement): object => ({
    real,
    bind: (...values: unknown[]) => statement(real.bind(...values)),
    run: () => measured(real.run()),
    all: () => measured(real.all()),
    // Only selects come this way. Raw rows carry no counts, so the query runs once more for those.
    raw: () => measured(real.all()).then(() => real.raw()),
  });
  return {
    prepare: (sql: string) => statement(database.prepare(sql)),
    batch: (statements: { real: D1PreparedStatement }[]) =>
      measured(database.batch(statements.map(({ real }) => real))),
    exec: (sql: string) => measured(database.exec(sql)),
  };
}

function countedCalls(target: object, counter: "objectCalls" | "kvCalls"): object {
  const method =
    (name: PropertyKey) =>
    (...values: unknown[]) => {
      counts[counter]++;
      return Reflect.apply(Reflect.get(target, name), target, values);
    };
  return new Proxy({}, { get: (_, name) => method(name) });
}

function counted(name: string, binding: unknown): unknown {
  if (name.endsWith("DB")) return countedDatabase(binding as D1Database);
  if (name.endsWith("KV")) return countedCalls(binding as KVNamespace, "kvCalls");
  if (!/LIMITER|FEED|REPLICA/.test(name)) return binding;
  return { getByName: (id: string) => countedCalls((binding as DurableObjectNamespace).getByName(id), "objectCalls") };
}

const countedBindings = (env: object): object =>
  Object.fromEntries(Object.entries(env).map(([name, binding]) => [name, counted(name, binding)]));

/** It runs in this isolate, so that what it asks of D1 is counted too. */
export class Replica extends (subject.Replica ?? Object) {
  constructor(state: DurableObjectState, env: object) {
    super(state, countedBindings(env));
  }
}

let countedEnv: object | undefined;

export default {
  fetch(request: Request, env: object, context: ExecutionContext): Response | Promise<Response> {
    if (request.url.endsWith("/counts")) return Response.json(counts);
    countedEnv ??= countedBindings(env);
    return subject.default.fetch(request, countedEnv, context);
  },
};
