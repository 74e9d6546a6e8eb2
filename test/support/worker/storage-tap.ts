// Stands between the Worker and its real storage, to count calls and to make them fail or hang.

export const never = () => new Promise(() => {});

/** Limits of the real D1, held here for every statement of every test. */
function expectWithinD1Limits({ sql, values }) {
  const largest = Math.max(0, ...values.map((value) => new TextEncoder().encode(String(value)).length));
  if (values.length > 100 || sql.length > 100_000 || largest > 2_000_000 || / (like|glob) /i.test(sql)) {
    throw new Error(`beyond D1's limits: ${sql.slice(0, 200)}`);
  }
}

export class StorageTap {
  /** Each call as { kind: "D1" | "KV" | "DO" | "FEED" | "REPLICA", operation, statements? }. */
  calls = [];
  rowsWritten = 0;
  /** Called as (call, proceed); what it returns is what the Worker gets. */
  intercept = (_call, proceed) => proceed();

  #started = [];
  #rowsReported = 0;
  /** D1 reports no counts for a query that is read with `raw`, as drizzle does outside a batch. */
  #unreported = [];

  /** Lets calls in flight finish and swallows later ones, so that no flush lands in the next test's storage. */
  async close() {
    this.intercept = async () => [];
    await Promise.allSettled(this.#started);
  }

  count(kind) {
    return this.calls.filter((call) => call.kind === kind).length;
  }

  /** Since `clear`. A query that D1 gave no count for is run again. */
  async rowsRead() {
    const results = await Promise.all(this.#unreported.map((statement) => statement.all()));
    return results.reduce((sum, { meta }) => sum + meta.rows_read, this.#rowsReported);
  }

  clear() {
    this.calls = [];
    this.rowsWritten = 0;
    this.#rowsReported = 0;
    this.#unreported = [];
  }

  break(kind, fault = () => Promise.reject(new Error(`${kind} is down`))) {
    this.intercept = (call, proceed) => (call.kind === kind ? fault(proceed, call) : proceed());
  }

  mend() {
    this.intercept = (_call, proceed) => proceed();
  }

  wrap({ KEYWARD_DB, KEYWARD_KV, KEYWARD_LIMITER, KEYWARD_FEED, KEYWARD_REPLICA }) {
    return {
      KEYWARD_DB: this.#database(KEYWARD_DB),
      KEYWARD_KV: this.#methods("KV", KEYWARD_KV),
      KEYWARD_LIMITER: { getByName: (name) => this.#methods("DO", KEYWARD_LIMITER.getByName(name), name) },
      KEYWARD_REPLICA: {
        getByName: (name, options) => this.#methods("REPLICA", KEYWARD_REPLICA.getByName(name, options), name),
      },
      KEYWARD_FEED: { getByName: (name) => this.#methods("FEED", KEYWARD_FEED.getByName(name), name) },
    };
  }

  async #through(call, proceed) {
    this.calls.push(call);
    return this.intercept(call, () => {
      const work = proceed();
      this.#started.push(work);
      return work;
    });
  }

  #methods(kind, target, subject) {
    const method =
      (operation) =>
      (...values) =>
        this.#through({ kind, operation, subject }, async () => target[operation](...values));
    return new Proxy({}, { get: (_, operation) => method(operation) });
  }

  #database(database) {
    const measured = (result) => {
      for (const { meta, results } of [result].flat().filter((part) => part?.meta)) {
        if (results.some((row) => Object.values(row).join("").length > 2_000_000))
          throw new Error("a row is over 2 MB");
        this.rowsWritten += meta.rows_written;
        this.#rowsReported += meta.rows_read;
      }
      return result;
    };
    const send = async (operation, statements, proceed) => {
      for (const given of statements) expectWithinD1Limits(given);
      return this.#through({ kind: "D1", operation, statements }, async () => measured(await proceed()));
    };
    const statement = (sql, values) => {
      const real = () => database.prepare(sql).bind(...values);
      const run = (operation) => () =>
        send(operation, [{ sql, values }], () => {
          if (operation === "raw") {
            if (!/^select /i.test(sql)) throw new Error(`this would be run twice to count its rows: ${sql}`);
            this.#unreported.push(real());
          }
          return real()[operation]();
        });
      return {
        sql,
        values,
        real,
        bind: (...bound) => statement(sql, bound),
        run: run("run"),
        all: run("all"),
        raw: run("raw"),
      };
    };
    return {
      prepare: (sql) => statement(sql, []),
      batch: (statements) => send("batch", statements, () => database.batch(statements.map(({ real }) => real()))),
    };
  }
}
