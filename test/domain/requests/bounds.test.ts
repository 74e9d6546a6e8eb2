import { expect, it, vi } from "vitest";
import { newRequestId } from "../../../src/base/request-id.ts";
import { recentFailures } from "../../../src/domain/requests/list.ts";
import { createRuntime } from "../../../src/storage/runtime.ts";
import { times } from "../../support/client.ts";
import { customerOn } from "../../support/customers.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";

const MINUTE = 60_000;
/** Nothing then stops a flood, and none of it waits for storage. */
const UNPROTECTED = { RATE_LIMITING_ENABLED: "false", IP_BANNING_ENABLED: "false" };
const MISTYPED = `kw_${"a".repeat(12)}_${"b".repeat(49)}`;

const list = (keyward, query = "") => keyward.succeed("get", `/keyward/requests?${query}`);
const find = async (keyward, { headers }) => (await list(keyward, `requestId=${headers.get("x-request-id")}`)).items;
const addressOf = (index) => `10.${(index >> 16) & 255}.${(index >> 8) & 255}.${index & 255}`;

async function withForbiddenKeys(count) {
  const keyward = startKeyward();
  await keyward.setPolicy([{ path: "/*", role: "Curator" }]);
  const keys = await times(count, () => keyward.createKey());
  advanceClock(0);
  return keys;
}

it("writes a bounded number of rows for 100,000 refusals, and finds a known key's failure among them", async () => {
  const [noisy, quiet] = await withForbiddenKeys(2);
  const isolates = [0, 1].map(() => startKeyward({ ...UNPROTECTED, CACHE_LEASE_MS: "60000" }));
  // Half from 50,000 addresses, a quarter from one, and a quarter from one known key.
  const floods = [
    (index) => ({ ip: addressOf(index) }),
    (index) => ({ ip: addressOf(index), key: MISTYPED }),
    () => ({ ip: "192.0.2.1" }),
    () => ({ key: noisy.key }),
  ];
  let needle: Response;
  const began = performance.now();
  for (let index = 0; index < 100_000; index++) {
    await isolates[(index >> 2) % 2].send("/books", floods[index % 4](index));
    if (index === 90_000) needle = await isolates[0].send("/books/1", { key: quiet.key });
  }
  await list(isolates[1]);
  const { total, leftOut } = await list(isolates[0]);
  expect(await find(isolates[1], needle)).toMatchObject([{ keyId: quiet.id, code: "forbidden", path: "/books/1" }]);
  // The clock stands still, so all of it falls in one minute: 60 of strangers, 65 of the noisy key, and the quiet one.
  expect([total, total + leftOut]).toEqual([60 + 65 + 1, 100_001]);
  const flushes = isolates
    .flatMap(({ storage }) => storage.calls)
    .filter(({ statements }) => statements?.some(({ sql }) => sql.startsWith('insert into "traffic_counts"'))).length;
  const rows = isolates[0].storage.rowsWritten + isolates[1].storage.rowsWritten;
  expect(flushes).toBeLessThanOrEqual(2 * (2 + (performance.now() - began) / 5000));
  // Beside the entries, each flush writes the summary's 21 counters and a few totals.
  expect(rows).toBeLessThan(total * 4 + flushes * 50);
});

it.each([
  ["isolates with no replica", () => undefined],
  ["replicas", (index) => ["EU", "NA", "AS", "OC"][index % 4]],
])("holds %s to one bound between them, even when they write at once", async (_, continentOf) => {
  const [quiet] = await withForbiddenKeys(1);
  const isolates = await times(12, (index) => startKeyward(UNPROTECTED, { continent: continentOf(index) }));
  for (const [number, isolate] of isolates.entries())
    for (let index = 0; index < 100; index++) await isolate.send("/books", { ip: addressOf(number * 100 + index) });
  const needle = await isolates[5].send("/books", { key: quiet.key });
  await Promise.all(isolates.map((isolate) => list(isolate)));
  await expect.poll(async () => await list(isolates[0]).then(({ total, leftOut }) => total + leftOut)).toBe(1201);
  expect((await list(isolates[0])).total).toBe(61);
  expect(await find(isolates[0], needle)).toHaveLength(1);
});

it("lets no organization's keys crowd out another's, and has room again in the next minute", async () => {
  const keyward = startKeyward(UNPROTECTED);
  await keyward.setPolicy([{ path: "/*", role: "Curator" }]);
  const [noisy, quiet] = [await customerOn(keyward), await customerOn(keyward)];
  const keys = await times(30, () => noisy.addKey());
  advanceClock(0);
  for (const { key } of keys) await times(40, () => keyward.send("/books", { key }));
  expect(await find(keyward, await keyward.send("/books", { key: quiet.key }))).toHaveLength(1);
  expect(await list(keyward, `organizationId=${noisy.id}`)).toMatchObject({ total: 220, leftOut: 980 });
  expect(await list(keyward, `organizationId=${quiet.id}`)).toMatchObject({ total: 1, leftOut: 0 });
  advanceClock(MINUTE);
  expect(await find(keyward, await keyward.send("/books", { key: keys[29].key }))).toHaveLength(1);
});

it("charges the write budget what D1 writes, and saves the rest of it for known keys", async () => {
  const [known] = await withForbiddenKeys(1);
  const keyward = startKeyward({ ...UNPROTECTED, DAILY_WRITE_BUDGET: "200" });
  await times(20, () => keyward.send("/books"));
  await keyward.send("/books", { key: known.key });
  expect((await list(keyward)).total).toBe(21);
  expect(await queryD1("select budget_used as used from state")).toEqual([{ used: keyward.storage.rowsWritten }]);

  vi.setSystemTime(Date.now() + MINUTE);
  await queryD1("update state set budget_day = ?", Math.floor(Date.now() / 86_400_000) * 86_400_000);
  await times(20, () => keyward.send("/books"));
  await times(3, () => keyward.send("/books", { key: known.key }));
  expect(await list(keyward)).toMatchObject({ total: 22, leftOut: 22 });
});

it("reads rows in proportion to what a filter lists", async () => {
  const keyward = startKeyward({ STORAGE_TIMEOUT_MS: "30000" });
  await keyward.call("/health");
  await list(keyward);
  const start = Date.now() - 100_000;
  // Of 50,000 entries of one busy key, five are unlike the rest in every way.
  await queryD1(
    `insert into request_log with recursive n(i) as (select 1 union all select i + 1 from n where i < 50000),
     marked(at, rare) as (select ${start} + i, i % 10000 = 1 from n)
     select at * 1000, 'id', at, 'GET', '/', iif(rare, 401, 200), iif(rare, 'revoked_key', 'ok'), null,
       iif(rare and at % 3, 'rare', 'busy'), iif(rare, 'small', 'large'), iif(rare, '192.0.2.1', '192.0.2.2'), 0, null, 0
     from marked`,
  );
  const requestId = newRequestId(start + 7);
  await queryD1("update request_log set request_id = ? where at = ?", requestId, start + 7);
  const rowsRead = async (query) => {
    keyward.storage.clear();
    const page = await list(keyward, query);
    expect(page.items.length, query).toBeGreaterThan(0);
    return { ...page, rows: await keyward.storage.rowsRead() };
  };
  // Some of it is a seek for each of the 21 codes, once for the page and once for its total.
  for (const query of [
    `requestId=${requestId}`,
    `requestId=${requestId}&organizationId=large&code=ok`,
    "keyId=rare",
    "keyId=busy&failed=true",
    "keyId=busy&code=revoked_key",
    "organizationId=small",
    "ip=192.0.2.1",
    "status=401",
    "code=revoked_key",
    `to=${new Date(start + 5).toISOString()}`,
    `organizationId=large&to=${new Date(start + 5).toISOString()}`,
    `status=200&to=${new Date(start + 5).toISOString()}`,
  ])
    expect((await rowsRead(query)).rows, query).toBeLessThan(150);
  keyward.storage.clear();
  expect(await recentFailures(createRuntime(keyward.env, keyward.context), { organizationId: "large" })).toEqual([]);
  expect(await keyward.storage.rowsRead()).toBeLessThan(100);
  // Only a first page counts its total.
  for (const query of ["", "keyId=busy", "organizationId=large", "ip=192.0.2.2", "status=200"]) {
    const { nextCursor } = await rowsRead(query);
    expect((await rowsRead(`${query}&cursor=${nextCursor}`)).rows, query).toBeLessThan(300);
  }
});
