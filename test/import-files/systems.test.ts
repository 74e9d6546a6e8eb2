// Made-up tables in other systems' layouts. test/clients has one that better-auth itself made.
import { describe, expect, it } from "vitest";
import { csv, sha256 } from "../support/node/key-files.ts";
import { HASH, OTHER_HASH, problem, problemsIn, read } from "./support.ts";

const digest = (text, encoding) => Buffer.from(sha256(text), "hex").toString(encoding);

/** Reads rows that each differ from `usual` in some cells, as JSON and as CSV, which must agree. */
function tableOf(usual, hashColumn, encoding) {
  const rowsOf = (changes) =>
    changes.map((change, at) => ({ [hashColumn]: digest(`key ${at}`, encoding), ...usual, ...change }));
  const asCsv = (rows) => {
    const columns = Object.keys(Object.assign({}, ...rows));
    const text = (cell) => (cell && typeof cell === "object" ? JSON.stringify(cell) : (cell ?? ""));
    return csv([columns, ...rows.map((row) => columns.map((name) => text(row[name])))]);
  };
  return {
    faults: (change) => problemsIn(JSON.stringify(rowsOf([change]))),
    read(...changes) {
      const file = read(JSON.stringify(rowsOf(changes)));
      expect(read(asCsv(rowsOf(changes))).records).toEqual(file.records);
      return { ...file, warnings: file.warnings.join("\n") };
    },
  };
}

const FIRST = { hash: sha256("key 0"), scheme: "sha256" };

describe("Unkey", () => {
  const unkey = tableOf(
    { id: "key_1", start: "sk_3Zb", enabled: 1, expires: null, deleted_at_m: null },
    "hash",
    "base64",
  );
  const plain = { ...FIRST, prefix: "sk_3Zb", enabled: true };

  it("carries over the name, metadata, times and state", () => {
    const { layout, records } = unkey.read(
      { name: "Till", meta: '{"plan":"pro"}', expires: "2031-03-14 17:05:00.000", created_at_m: 1_700_000_000_000 },
      { enabled: 0 },
      { deleted_at_m: 1_700_000_000_000 },
      { deleted_at: "2023-11-14 22:13:20" },
    );
    const then = "2023-11-14T22:13:20.000Z";
    expect([layout, records[0]]).toEqual([
      "unkey",
      { ...plain, name: "Till", meta: { plan: "pro" }, expiresAt: "2031-03-14T17:05:00.000Z", createdAt: then },
    ]);
    expect(records.slice(1)).toMatchObject([{ enabled: false }, { revokedAt: then }, { revokedAt: then }]);
  });

  it.each([
    [{ remaining_requests: 40 }, { quota: { limit: 40, period: "total" } }, /other tables/],
    [{ remaining_requests: 0 }, { enabled: false }, /nothing left to spend/],
    [{ remaining_requests: 0, refill_amount: 9 }, { quota: { limit: 9, period: "day" } }, /starts full/],
    [{ remaining_requests: 3, refill_amount: 9, refill_day: 15 }, { quota: { limit: 9, period: "month" } }, /calendar/],
    [
      { ratelimit_limit: 5, ratelimit_duration: 60_000 },
      { rateLimit: { limit: 5, windowSeconds: 60 } },
      /other tables/,
    ],
    [{ ratelimit_limit: 5, ratelimit_duration: 250 }, { rateLimit: { limit: 20, windowSeconds: 1 } }, /rounded up/],
    [{ ratelimit_limit: 5 }, {}, /no duration/],
  ])("turns %j into %j", (cells, fields, warning) => {
    expect(unkey.read(cells)).toMatchObject({ warnings: expect.stringMatching(warning) });
    expect(unkey.read(cells).records).toEqual([{ ...plain, ...fields }]);
  });

  it("leaves out root keys, and says so", () => {
    const { rows, warnings } = unkey.read({ for_workspace_id: "ws_1" }, {});
    expect([rows, warnings]).toEqual([[2], expect.stringContaining("root keys are left out (row 1)")]);
  });

  it("guesses no limit or state", () => {
    expect(unkey.faults({ remaining_requests: "1,000" })).toEqual([problem(1, "remaining_requests", /whole number/)]);
    expect(unkey.faults({ enabled: null })).toEqual([problem(1, "enabled", /empty/)]);
    expect(problemsIn(`hash,start,for_workspace_id\n${HASH},sk_`)).toEqual([problem(2, "for_workspace_id", /missing/)]);
  });
});

describe("better-auth", () => {
  const table = tableOf({ referenceId: "u1", enabled: null, expiresAt: null, metadata: "null" }, "key", "base64url");

  it.each([
    [
      { rate_limit_enabled: false, rate_limit_max: 3, rate_limit_time_window: 1000 },
      {},
      /not carried over \(referenceId\)/,
    ],
    [
      { rateLimitMax: 10, rateLimitTimeWindow: 86_400_000 },
      { rateLimit: { limit: 10, windowSeconds: 86_400 } },
      /default limit/,
    ],
    [
      { rateLimitMax: 7, rateLimitTimeWindow: 365 * 86_400_000 },
      { rateLimit: { limit: 7, windowSeconds: 2_678_400 } },
      /31 days/,
    ],
    [
      { remaining: 2, refillAmount: 9, refillInterval: 3_600_000 },
      { quota: { limit: 2, period: "total" } },
      /Only a daily/,
    ],
    [{ permissions: '{"Keys":["Verify"]}' }, { scopes: ["Keys:Verify"] }, /Owners/],
    [{ metadata: JSON.stringify('{"a":1}') }, { meta: { a: 1 } }, /Owners/],
  ])("turns %j into %j", (cells, fields, warning) => {
    const { layout, records, warnings } = table.read(cells);
    expect([layout, records, warnings]).toEqual([
      "better-auth",
      [{ ...FIRST, ...fields }],
      expect.stringMatching(warning),
    ]);
  });

  it("reads mongoexport's times", () => {
    const row = { key: digest("a", "base64url"), start: "abc", expiresAt: { $date: "2031-03-14T17:05:00Z" } };
    expect(read(JSON.stringify(row)).records[0].expiresAt).toBe("2031-03-14T17:05:00.000Z");
  });

  it("refuses a key that was stored in clear, even one that looks like a digest", () => {
    const key = digest("any", "base64url");
    expect(table.faults({ key, start: key.slice(0, 6) })).toEqual([problem(1, "key", /the key itself/)]);
  });
});

describe("LiteLLM", () => {
  const table = tableOf({ key_alias: null, blocked: null, expires: null, models: "{}", metadata: {} }, "token", "hex");

  it("carries over the name, times, state and calls a minute", () => {
    const { layout, records, warnings } = table.read(
      {
        key_alias: "Bot",
        key_name: "sk-...Qx7w",
        expires: "2031-03-14 17:05:00.25",
        rpm_limit: 30,
        metadata: { team: "a" },
      },
      { blocked: true },
    );
    expect([layout, records[1].enabled]).toEqual(["litellm", false]);
    expect(records[0]).toEqual({
      ...FIRST,
      ...{ name: "Bot", prefix: "sk-...Qx7w", expiresAt: "2031-03-14T17:05:00.250Z", meta: { team: "a" } },
      rateLimit: { limit: 30, windowSeconds: 60 },
    });
    expect(warnings).not.toMatch(/not carried over|ignored/);
  });

  it.each([
    [{ max_budget: 10, spend: 2.5 }, {}, /max_budget are not carried over \(row 1\)/],
    [{ max_budget: 10, spend: 10.02 }, { enabled: false }, /nothing left to spend/],
    [{ max_budget: 10, spend: 10.02, budget_duration: "30d" }, {}, /max_budget/],
    [{ models: "{small,large}" }, {}, /models are not carried over/],
    [{ tpm_limit: 1000 }, {}, /tpm_limit/],
    [{ rpm_limit: 0 }, { enabled: false }, /disabled/],
    [{ metadata: { logging: [{ callback_vars: { secret: "hush" } }] } }, {}, /can hold secrets/],
  ])("turns %j into %j", (cells, fields, warning) => {
    const { records, warnings } = table.read(cells);
    expect([records, warnings]).toEqual([[{ ...FIRST, ...fields }], expect.stringMatching(warning)]);
  });

  it("does not guess at a thousands mark in what a key has spent", () => {
    expect(table.faults({ max_budget: 900, spend: "1,200" })).toEqual([problem(1, "spend", /plain number/)]);
    expect(table.faults({ spend: "1,200" })).toEqual([]);
  });

  it("leaves out the dashboard's sessions", () => {
    expect(table.read({}, { team_id: "litellm-dashboard" }).rows).toEqual([1]);
  });
});

describe("Kong", () => {
  const options = { hashKey: sha256 };
  const dump = (consumer, rest) =>
    JSON.stringify({ consumers: [{ username: "pat", keyauth_credentials: [{ key: "key 0" }], ...consumer }], ...rest });
  const plain = { ...FIRST, name: "pat", scopes: [], meta: { username: "pat" } };
  const plugin = (name, config, rest) => ({ plugins: [{ name, config, ...rest }] });

  it("hashes each of a consumer's keys, and gives them its groups as scopes", () => {
    const keyauth_credentials = [{ key: "one" }, { key: "two", ttl: 3600 }];
    const acls = ["billing", "two words", "Keys.Verify"].map((group) => ({ group }));
    const file = read(dump({ keyauth_credentials, acls, tags: ["gold"] }), options);
    const shared = { ...plain, scopes: ["billing"], meta: { username: "pat", tags: ["gold"] } };
    expect(file.records).toEqual([
      { ...shared, hash: HASH },
      { ...shared, hash: OTHER_HASH, expiresAt: expect.any(String) },
    ]);
    expect((Date.parse(file.records[1].expiresAt) - Date.now()) / 3_600_000).toBeCloseTo(1, 1);
    expect(file.warnings.join()).toMatch(/API_KEY_HEADER=apikey.*ACL group is left out.*ttl is counted from now/);
  });

  it.each([
    [
      plugin("rate-limiting", { minute: 5, day: 100, hour: null }),
      { rateLimit: { limit: 5, windowSeconds: 60 }, quota: { limit: 100, period: "day" } },
      /each of its keys/,
    ],
    [
      plugin("rate-limiting", { second: 2, hour: 50 }),
      { rateLimit: { limit: 50, windowSeconds: 3600 } },
      /Only the longest/,
    ],
    [plugin("rate-limiting", { minute: 5 }, { route: "search" }), {}, /one route or service/],
    [plugin("request-termination", {}), { enabled: false }, /apikey/],
    [plugin("request-termination", {}, { enabled: false }), {}, /apikey/],
    [
      plugin("ip-restriction", { allow: ["192.0.2.0/24"], deny: ["192.0.2.9"] }),
      { allowedIps: ["192.0.2.0/24"] },
      /denied addresses/,
    ],
  ])("turns %j into %j, wherever the file lists it", ({ plugins }, fields, warning) => {
    for (const content of [dump({ plugins }), dump({}, { plugins: [{ ...plugins[0], consumer: "pat" }] })]) {
      const { records, warnings } = read(content, options);
      expect([records, warnings.join()]).toEqual([[{ ...plain, ...fields }], expect.stringMatching(warning)]);
    }
  });

  it("finds keys listed apart from their consumer, and loses none", () => {
    const apart = (consumer) => dump({ id: "c1" }, { keyauth_credentials: [{ key: "one", consumer }] });
    expect(read(apart({ id: "c1" }), options).records).toEqual([plain, { ...plain, hash: HASH }]);
    expect(problemsIn(apart("nobody"), options)).toEqual([problem(undefined, undefined, /not in this file/)]);
  });

  it("refuses a placeholder, and any key where it cannot be hashed on the user's side", () => {
    const templated = dump({ keyauth_credentials: [{ key: "{vault://env/pat}" }] });
    expect(problemsIn(templated, options)).toEqual([problem(1, undefined, /placeholder/)]);
    expect(problemsIn(dump())).toEqual([problem(undefined, undefined, /plain text.*keyward keys import/)]);
  });
});

it("reads a base64 digest in any layout, with a warning, since a key can look the same", () => {
  for (const encoding of ["base64", "base64url"]) {
    const { records, warnings } = read(`KeyHash\n${digest("one", encoding)}`);
    expect([records[0].hash, warnings.join()]).toEqual([HASH, expect.stringContaining("read as base64")]);
  }
  expect(problemsIn(`KeyHash\n${"b".repeat(43)}`)).toEqual([problem(2, "KeyHash", /SHA-256/)]);
});

it("keeps a file's layout when it also has another system's columns", () => {
  expect(read(`hashed_key,role,key,start,token,blocked\n${HASH},Curator,a,b,c,`).layout).toBe("role");
});
