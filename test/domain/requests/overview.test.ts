import { expect, it } from "vitest";
import { seedKeys } from "../../../scripts/seed.ts";
import { signedIn, textOf } from "../../http/console/support.ts";
import { times } from "../../support/client.ts";
import { customerOn, MONTHLY } from "../../support/customers.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

const overviewOf = (keyward, query = "") => keyward.succeed("get", `/keyward/overview?${query}`);

async function selling(settings, options) {
  const keyward = startKeyward(settings, options);
  await keyward.setPolicy([{ path: "/staff", role: "Curator" }, { path: "/docs", public: true }, { path: "/*" }]);
  return keyward;
}

it.each([undefined, "EU"])("counts every request, whatever the log keeps (replica: %s)", async (continent) => {
  const keyward = await selling({ REQUEST_LOG: "off" }, { continent });
  const { key } = await keyward.createKey();
  advanceClock(HOUR - (Date.now() % HOUR));
  keyward.upstream.answer = ({ url }) => {
    advanceClock(url.endsWith("/slow") ? 900 : 40);
    return new Response(null, { status: url.endsWith("/broken") ? 500 : 200 });
  };
  const calls = { "/books": 80, "/docs": 9, "/slow": 10, "/broken": 1, "/staff": 200, "/health": 3 };
  for (const [path, count] of Object.entries(calls)) {
    for (let index = 0; index < count; index++) await keyward.send(path, { key });
    // Each save then adds to the hour's row.
    await overviewOf(keyward);
  }
  const { totals, byHour, causes, latency } = (await overviewOf(keyward)).traffic;
  // The median is the 50th of the 90 calls between 30 and 50 ms, and p95 the 5th of the 10 between 750 and 1,000.
  const expected = { requests: 300, allowed: 99, refused: 200, upstreamFaults: 1, p50Ms: 41, p95Ms: 875, p99Ms: 975 };
  expect([totals, byHour]).toMatchObject([expected, [expected]]);
  expect(causes).toEqual([
    { code: "forbidden", count: 200 },
    { code: "upstream_error", count: 1 },
  ]);
  expect(latency.filter(({ count }) => count > 0)).toEqual([
    { upToMs: 50, count: 90 },
    { upToMs: 1000, count: 10 },
  ]);

  // Half of the matching hour has passed, so half of its requests are compared.
  advanceClock(DAY + HOUR / 2 - (Date.now() % HOUR));
  expect((await overviewOf(keyward)).traffic).toMatchObject({ totals: { requests: 0 }, previous: { refused: 100 } });
});

it("ranks customers by their exact counts, however their calls were spread over saves", async () => {
  const keyward = await selling();
  const customers = [];
  for (let index = 0; index < 13; index++) customers.push(await customerOn(keyward));
  advanceClock(0);
  for (const [index, { key }] of customers.slice(1).entries()) await times(index + 2, () => keyward.whoami(key));
  // Never the busiest of one save, and outside the hour's first ten at the start.
  for (let round = 0; round < 20; round++) {
    await keyward.as(customers[0].key).get(round % 4 ? "/books" : "/staff");
    await overviewOf(keyward);
  }
  const { topCustomers } = await overviewOf(keyward);
  expect(topCustomers.map(({ requests }) => requests)).toEqual([20, 13, 12, 11, 10]);
  expect(topCustomers[0]).toEqual({
    ...{ organizationId: customers[0].id, name: "Acme", planName: "Pro" },
    ...{ requests: 20, failures: 5 },
  });
});

it("lists quotas that are nearly spent and keys about to expire, until that is put right", async () => {
  const keyward = await selling();
  const spend = (key, cost) => keyward.succeed("post", "/keyward/verify", { key, cost });
  const plan = { quota: MONTHLY(100) };
  const [low, spent, fine] = [
    await customerOn(keyward, plan),
    await customerOn(keyward, plan),
    await customerOn(keyward, plan),
  ];
  const own = await keyward.createKey({ quota: { limit: 10, period: "day" } });
  const inDays = (days) => keyward.createKey({ expiresAt: new Date(Date.now() + days * DAY).toISOString() });
  const [later, sooner] = [await inDays(6), await inDays(2), await inDays(8)];
  await Promise.all([spend(low.key, 80), spend(spent.key, 100), spend(fine.key, 79), spend(own.key, 9)]);
  const attention = async () => {
    const { lowQuotas, expiringKeys } = await overviewOf(keyward);
    return [
      lowQuotas.map(({ keyId, organizationId, quota }) => [keyId ?? organizationId, quota.remaining]),
      expiringKeys.map(({ keyId }) => keyId),
    ];
  };
  expect(await attention()).toEqual([
    [
      [spent.id, 0],
      [own.id, 1],
      [low.id, 20],
    ],
    [sooner.id, later.id],
  ]);

  await spent.buy(500);
  await low.edit({ quota: MONTHLY(1000) });
  await keyward.succeed("delete", `/admin/api-keys/${sooner.id}`);
  expect(await attention()).toEqual([[[own.id, 1]], [later.id]]);
  advanceClock(DAY);
  expect((await attention())[0]).toEqual([]);
});

it("names a failing webhook by its host alone, to those who may see webhooks", async () => {
  const keyward = await selling();
  await queryD1(`insert into webhooks (id, url, events, enabled, secret, created_at, failing_since, last_error) values
    ('failing', 'https://hooks.example.com/a-token', '["*"]', 1, '', 0, 0, 'status 500'),
    ('working', 'https://fine.example.com/', '["*"]', 1, '', 0, null, null)`);
  expect((await overviewOf(keyward)).failingWebhooks).toEqual([
    {
      webhookId: "failing",
      host: "hooks.example.com",
      failingSince: new Date(0).toISOString(),
      lastError: "status 500",
    },
  ]);
  const { key } = await keyward.createKey({ role: "Administrator", scopes: ["Admin.Security.View"] });
  expect((await keyward.as(key).get("/keyward/overview")).body.failingWebhooks).toBeNull();
});

it("gives each part only with its scope, and a caller in an organization only its own", async () => {
  const keyward = await selling();
  const expiring = { quota: MONTHLY(1), expiresAt: new Date(Date.now() + DAY).toISOString() };
  const plan = { quota: MONTHLY(1) };
  const [acme, other] = [await customerOn(keyward, plan, expiring), await customerOn(keyward, plan, expiring)];
  await times(2, () => keyward.whoami(acme.key));
  await times(5, () => keyward.whoami(other.key));
  const seenWith = async (scopes, organizationId) => {
    const { key } = await keyward.createKey({ role: "Administrator", scopes, organizationId });
    return (await keyward.as(key).get("/keyward/overview")).body;
  };
  const [security, keys, organizations] = ["Admin.Security.View", "Admin.ApiKeys.View", "Admin.Organizations.View"];

  expect((await seenWith([keys, organizations])).code).toBe("forbidden");
  expect(await seenWith([security])).toMatchObject({ topCustomers: null, lowQuotas: null, expiringKeys: null });
  const shared = await seenWith([security, organizations]);
  expect([shared.lowQuotas.map(({ keyId }) => keyId), shared.expiringKeys]).toEqual([[null, null], null]);
  const own = await seenWith([security, keys]);
  expect(own.lowQuotas.map(({ keyId }) => keyId).sort()).toEqual([acme.keyId, other.keyId].sort());

  const tenant = await seenWith([security, keys, organizations, "Admin.Settings.View"], acme.id);
  expect(tenant).toMatchObject({
    traffic: { totals: { requests: 2 } },
    topCustomers: null,
    failingWebhooks: null,
    lowQuotas: [{ organizationId: acme.id }, { organizationId: acme.id }],
    expiringKeys: [{ keyId: acme.keyId }],
  });
});

it("reads few rows for the overview, a search and the log, with 100,000 keys and 10,000 busy organizations", async () => {
  const keyward = await selling({ STORAGE_TIMEOUT_MS: "30000", CONSOLE_SHARED_ORIGIN: "true" });
  const acme = await customerOn(keyward);
  const tab = await signedIn(keyward);
  const series = (count) => `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})`;
  const hour = Date.now() - (Date.now() % HOUR);
  for (const statement of [
    seedKeys(100_000)[0],
    `update api_keys set expires_at = ${Date.now() + DAY} where seq % 10 = 0`,
    `insert into organizations (id, name, created_at, plan_id) ${series(10_000)} select 'org' || i, 'Customer ' || i, i, 'pro' from n`,
    `insert into low_quotas select id, id, 'month', 1, '', ${Date.now()} from organizations`,
    `insert into traffic_counts ${series(4)} select id, ${hour} - i * ${HOUR}, 1, '{"ok":1}', '{}', 0, '{}' from n, organizations`,
    `insert into traffic_counts ${series(2000)} select '', ${hour} - i * ${HOUR}, 9, '{"ok":9}', '{"50":9}', 0, '{"org7":1}' from n`,
  ])
    await queryD1(statement);
  const { headers } = await keyward.as(acme.key).get("/staff");

  // A search by name takes one pass over the organizations.
  for (const [path, mostRows] of [
    ["", 1000],
    ["?hours=720", 2000],
    ["/requests", 1000],
    [`/requests/${headers.get("x-request-id")}`, 100],
    [`/search?q=${acme.key}`, 2500],
    ["/search?q=seeded+7777", 15_000],
  ]) {
    keyward.storage.clear();
    const page = await tab.get(path);
    expect(page.status, path).toBeLessThan(400);
    if (path === "") expect(textOf(page)).toContain("Customer 7");
    expect(keyward.storage.count("D1"), path).toBeLessThan(15);
    const rows = await keyward.storage.rowsRead();
    expect(rows, path).toBeLessThan(mostRows);
  }
});
