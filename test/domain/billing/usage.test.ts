import { parse } from "csv-parse/browser/esm/sync";
import { describe, expect, it } from "vitest";
import { saveReports } from "../../../src/domain/billing/save-reports.ts";
import { databaseOf } from "../../../src/storage/db/client.ts";
import { times } from "../../support/client.ts";
import { customerOn, MONTHLY } from "../../support/customers.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";
import {
  abortAllDurableObjects,
  bindings,
  runDurableObjectAlarm,
  runInDurableObject,
} from "../../support/worker/runtime.ts";

const DAY = 86_400_000;
const objectOf = ({ id }) => bindings.KEYWARD_LIMITER.getByName(`organization:${id}`);
const alarmInMs = (customer) =>
  runInDurableObject(objectOf(customer), async (_, { storage }) => (await storage.getAlarm()) - Date.now());
const usage = async (keyward, query = "") => (await keyward.succeed("get", `/keyward/usage?${query}`)).items;

/** Two customers, whose calls cost 2 units each, over the end of January 2031. */
async function twoMonths() {
  advanceClock(Date.UTC(2031, 0, 30, 23, 59, 59) - Date.now());
  const keyward = startKeyward({ CACHE_LEASE_MS: "0" });
  await keyward.setPolicy([{ path: "/*", cost: 2 }]);
  const [acme, idle] = [await customerOn(keyward), await customerOn(keyward)];
  await acme.edit({ externalId: "cus_1" });
  await keyward.succeed("post", "/admin/organizations", { name: "No plan" });
  const second = await acme.addKey();
  for (const calls of [[acme], [acme, second, second], [second]]) {
    for (const { key } of calls) await keyward.as(key).get("/books");
    advanceClock(DAY);
  }
  return { keyward, acme, idle, second };
}

describe("usage", () => {
  it("is summed over whole UTC days, and split by day or by key", async () => {
    const { keyward, acme, second } = await twoMonths();
    const january = `organizationId=${acme.id}&from=2031-01-01&to=2031-01-31`;
    const named = { organizationId: acme.id, organizationName: "Acme", externalId: "cus_1" };
    expect(await usage(keyward, january)).toEqual([{ ...named, requests: 4, units: 8 }]);
    expect(await usage(keyward, `${january}&groupBy=day`)).toEqual([
      { ...named, date: "2031-01-30", requests: 1, units: 2 },
      { ...named, date: "2031-01-31", requests: 3, units: 6 },
    ]);
    const byKey = await usage(keyward, `organizationId=${acme.id}&from=2031-01-31&groupBy=key`);
    expect(Object.fromEntries(byKey.map(({ keyId, units }) => [keyId, units]))).toEqual({
      [acme.keyId]: 2,
      [second.id]: 6,
    });
    expect(await usage(keyward, `organizationId=${acme.id}`), "this month").toEqual([
      { ...named, requests: 1, units: 2 },
    ]);
  });

  it("reaches the list of all within a minute, by the object's own alarm, and lists idle customers too", async () => {
    advanceClock(0);
    const keyward = startKeyward({ CACHE_LEASE_MS: "0" });
    const [acme, idle] = [
      await customerOn(keyward, { rateLimit: { limit: 9, windowSeconds: 86_400 } }),
      await customerOn(keyward, { id: "free" }),
    ];
    for (const calls of [1, 2]) {
      await keyward.whoami(acme.key);
      await abortAllDurableObjects();
      expect(await alarmInMs(acme)).toBeLessThan(45_000);
      await runDurableObjectAlarm(objectOf(acme));
      const all = Object.fromEntries((await usage(keyward)).map((line) => [line.organizationId, line.requests]));
      expect(all).toEqual({ [acme.id]: calls, [idle.id]: 0 });
    }
    expect(await usage(keyward, "from=2020-01-01&to=2020-01-31"), "before they were customers").toEqual([]);
  });

  it("outlives retention and its organization", async () => {
    const { keyward, acme } = await twoMonths();
    await keyward.succeed("delete", `/admin/organizations/${acme.id}`);
    advanceClock(400 * DAY);
    await keyward.runCron();
    expect(await usage(keyward, `organizationId=${acme.id}&from=2031-01-01`)).toEqual([
      { organizationId: acme.id, organizationName: "Acme", externalId: "cus_1", requests: 5, units: 10 },
    ]);
  });

  it("shows a caller in an organization only its own", async () => {
    const { keyward, acme, idle } = await twoMonths();
    const tenant = keyward.as((await idle.addKey({ role: "Administrator" })).key);
    const seen = async (query) =>
      (await tenant.get(`/keyward/usage?from=2031-01-01&${query}`)).body.items.map((line) => line.organizationId);
    await acme.bill();
    expect([await seen(""), await seen(`organizationId=${acme.id}`), await seen("groupBy=key")]).toEqual([
      [idle.id],
      [],
      [],
    ]);
  });

  it.each([
    "from=2031-02-30",
    "from=2031-02-02&to=2031-02-01",
    "to=2031-01-01T00:00:00Z",
    "groupBy=week",
    "orgId=x",
    "page=2",
  ])("refuses %s", async (query) => {
    expect((await startKeyward().admin.get(`/keyward/usage?${query}`)).outcome).toBe("400 invalid_request");
  });

  it("keeps a name as text in the CSV", async () => {
    const { keyward, acme } = await twoMonths();
    await acme.edit({ name: '=cmd|"x",\nZoë' });
    const { text, headers } = await keyward.admin.get(
      `/keyward/usage?organizationId=${acme.id}&from=2031-02-01&groupBy=day&format=csv`,
    );
    expect(headers.get("content-disposition")).toBe('attachment; filename="usage-2031-02-01-to-2031-02-02.csv"');
    expect(parse(text)).toEqual([
      ["organizationId", "organizationName", "externalId", "date", "requests", "units"],
      [acme.id, '\'=cmd|"x",\nZoë', "cus_1", "2031-02-01", "1", "2"],
    ]);
  });
});

describe("reports to D1", () => {
  it("wait in the object while D1 refuses them, and say so when asked for", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward, { quota: MONTHLY(999) });
    const keys = await times(130, () => acme.addKey());
    await queryD1(
      "create trigger no_room before insert on daily_key_usage begin select raise(abort, 'D1 is full'); end",
    );
    for (let round = 0; round < 2; round++) {
      await Promise.all(keys.map(({ key }) => keyward.whoami(key)));
      await runDurableObjectAlarm(objectOf(acme));
      await abortAllDurableObjects();
    }
    expect((await keyward.admin.get(`/keyward/usage?organizationId=${acme.id}`)).outcome).toBe("503 unavailable");
    await queryD1("drop trigger no_room");
    await runDurableObjectAlarm(objectOf(acme));
    expect(await usage(keyward)).toMatchObject([{ requests: 260, units: 260 }]);
    expect(new Set((await usage(keyward, "groupBy=key&limit=200")).map(({ units }) => units))).toEqual(new Set([2]));
  });

  it("count once, whether repeated together, later, or after a newer one", async () => {
    const keyward = startKeyward();
    const acme = await customerOn(keyward);
    const report = (stamp) => ({
      organizationId: acme.id,
      stamp,
      rows: [["2031-01-01", "k", 1, stamp]],
      creditsSpent: stamp,
      used: {},
    });
    for (const stamps of [[1, 1], [1], [10, 1, 100], [10]])
      await saveReports(databaseOf(bindings.KEYWARD_DB), stamps.map(report));
    expect(await usage(keyward, "from=2031-01-01&to=2031-01-01")).toMatchObject([{ requests: 3, units: 111 }]);
    expect(await queryD1("select credits_spent from accounts")).toEqual([{ credits_spent: 100 }]);
  });
});

it.each(["", "day", "key"])("pages through usage split by %j with no line lost or repeated", async (groupBy) => {
  const keyward = startKeyward();
  await keyward.call("/system/status");
  const reports = Array.from({ length: 40 }, (_, n) => ({
    organizationId: `org${n}`,
    stamp: 1,
    rows: Array.from({ length: n % 10 === 3 ? 25 : n % 3 }, (_, day) => [
      `2031-01-${10 + (day % 20)}`,
      `key${day % 13}`,
      1,
      day,
    ]),
    creditsSpent: 0,
    used: {},
  }));
  await saveReports(databaseOf(bindings.KEYWARD_DB), reports);
  const name = (id, date, keyId) => `${id} ${{ day: date, key: keyId }[groupBy]}`;
  const expected = {};
  for (const { organizationId, rows } of reports) {
    for (const [date, keyId, , units] of rows)
      expected[name(organizationId, date, keyId)] = units + (expected[name(organizationId, date, keyId)] ?? 0);
  }
  const lines = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await keyward.succeed(
      "get",
      `/keyward/usage?from=2031-01-01&to=2031-12-31&limit=7&groupBy=${groupBy}&cursor=${cursor}`,
    );
    expect(page.total).toBe(Object.keys(expected).length);
    expect(page.items.length).toBe(Math.min(7, page.total - lines.length));
    lines.push(
      ...page.items.map(({ organizationId, date, keyId, units }) => [name(organizationId, date, keyId), units]),
    );
    cursor = page.nextCursor;
  }
  expect(lines.toSorted()).toEqual(Object.entries(expected).sort());
});
