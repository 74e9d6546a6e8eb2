import { expect, it } from "vitest";
import { ADMIN_IP } from "../support/client.ts";
import { customerOn } from "../support/customers.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { queryD1, startKeyward } from "../support/worker/keyward.ts";

const [ORGANIZATIONS, DAYS] = [10_000, 365];
const YEAR = "from=2031-01-01&to=2031-12-31";
/** On the free plan: queries in one request, and rows read in a day. On any plan: the size of one result. */
const D1 = { queries: 50, rowsRead: 5_000_000, resultBytes: 50_000_000 };

const counting = (name, count) => `${name}(n) as (select 0 union all select n + 1 from ${name} where n < ${count - 1})`;

async function seedYear(keyward) {
  await keyward.succeed("delete", `/admin/organizations/${(await customerOn(keyward)).id}`);
  await queryD1(`with recursive ${counting("o", ORGANIZATIONS)} insert into organizations (id, name, created_at, plan_id)
    select printf('org%09d', n), 'Customer ' || n, 0, 'pro' from o`);
  await queryD1("insert into accounts (organization_id) select id from organizations");
  await queryD1(`with recursive ${counting("d", DAYS)} insert into daily_usage
    select id, date('2031-01-01', n || ' days'), 1, n from organizations cross join d`);
  await queryD1("insert into daily_key_usage select *, 'key' from daily_usage");
}

/** Reads the file as it streams, and adds up its last column. */
async function download(keyward, groupBy) {
  const { body } = await keyward.send(`/keyward/usage?${YEAR}&format=csv&groupBy=${groupBy}`, {
    key: MASTER_KEY,
    ip: ADMIN_IP,
  });
  const file = { lines: 0, units: 0 };
  for await (const text of body.pipeThrough(new TextDecoderStream())) {
    for (const [, units] of text.matchAll(/,(\d+)\r\n/g)) {
      file.lines++;
      file.units += Number(units);
    }
  }
  return file;
}

it("a year's usage for 10,000 organizations exports within D1's limits", { timeout: 900_000 }, async () => {
  const keyward = startKeyward({ STORAGE_TIMEOUT_MS: "30000" });
  const { storage } = keyward;
  await seedYear(keyward);
  let largestResult = 0;
  storage.intercept = async (_, proceed) => {
    const result = await proceed();
    largestResult = Math.max(largestResult, JSON.stringify(result ?? "").length);
    return result;
  };
  const units = (ORGANIZATIONS * DAYS * (DAYS - 1)) / 2;
  for (const [groupBy, lines] of [
    ["", ORGANIZATIONS],
    ["key", ORGANIZATIONS],
    ["day", ORGANIZATIONS * DAYS],
  ]) {
    storage.clear();
    expect(await download(keyward, groupBy)).toEqual({ lines, units });
    const exporting = storage.calls.filter(({ statements }) =>
      statements?.some(({ sql }) => sql.includes("daily_usage")),
    );
    // A few are left for the decision.
    expect(exporting.length, groupBy).toBeLessThan(D1.queries - 5);
    // D1 counts a sorted row twice, and only a split by key is sorted. That one needs a paid plan.
    expect(await storage.rowsRead(), groupBy).toBeLessThan(D1.rowsRead * (groupBy === "key" ? 2 : 1));
  }
  expect(largestResult).toBeLessThan(D1.resultBytes);

  const page = await keyward.succeed("get", `/keyward/usage?${YEAR}&groupBy=day&limit=200`);
  expect(page.total).toBe(ORGANIZATIONS * DAYS);
  storage.clear();
  await keyward.succeed("get", `/keyward/usage?${YEAR}&groupBy=day&limit=200&cursor=${page.nextCursor}`);
  expect(await storage.rowsRead(), "a later page reads little more than it lists").toBeLessThan(5000);
});
