import { expect, it, vi } from "vitest";
import { sha256, times } from "../../support/client.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";

const DAY = 86_400_000;
const IMPORT = "/admin/api-keys/import";
const SUMMARY = "/admin/security/summary";

const records = (count, name = "key") =>
  Array.from({ length: count }, (_, index) => ({ hash: sha256(`${name}-${index}`), scheme: "sha256" }));
const used = async () => (await queryD1("select budget_used as used from state"))[0].used;

it("is charged for usage counts exactly what D1 writes", async () => {
  const keyward = startKeyward({ DAILY_WRITE_BUDGET: "1000" });
  const keys = await times(3, () => keyward.createKey());
  keyward.storage.clear();
  // The first round makes each key's row for the hour, and the second adds to it.
  for (let round = 0; round < 2; round++) {
    for (const { key } of keys) await keyward.whoami(key);
    await keyward.succeed("get", SUMMARY);
  }
  expect(await used()).toBeGreaterThan(3 * 5);
  expect(await used()).toBe(keyward.storage.rowsWritten);
});

it("stops counts and imports when it is spent, and checks and revokes go on", async () => {
  const keyward = startKeyward({ DAILY_WRITE_BUDGET: "120" });
  const warned = vi.spyOn(console, "warn");
  const { id, key } = await keyward.createKey();
  await keyward.succeed("post", IMPORT, { keys: records(10) });

  const refused = await keyward.admin.post(IMPORT, { keys: records(1, "more") });
  expect([refused.outcome, refused.body.detail]).toEqual(["429 quota_exceeded", expect.stringContaining("00:00 UTC")]);
  const reopensAt = Date.now() + Number(refused.headers.get("retry-after")) * 1000;
  expect(Math.abs(reopensAt - Math.ceil(Date.now() / DAY) * DAY)).toBeLessThan(5000);

  keyward.storage.clear();
  for (let round = 0; round < 2; round++) {
    expect([await keyward.whoami(key), await keyward.whoami("more-0")]).toEqual(["200", "401 invalid_key"]);
    await keyward.succeed("get", SUMMARY);
  }
  expect(keyward.storage.rowsWritten).toBe(0);
  expect(warned.mock.calls.filter(([line]) => line.includes("write_budget_spent"))).toHaveLength(1);
  await keyward.succeed("delete", `/admin/api-keys/${id}`);
  expect(await keyward.whoami(key)).toBe("401 revoked_key");

  await queryD1("update state set budget_day = budget_day - ?", DAY);
  expect(await keyward.succeed("post", IMPORT, { keys: records(1, "more") })).toEqual({ imported: 1, skipped: 0 });
});

it("is never passed by imports that race", async () => {
  const isolates = [startKeyward({ DAILY_WRITE_BUDGET: "260" }), startKeyward({ DAILY_WRITE_BUDGET: "260" })];
  const replies = await times(6, (index) => isolates[index % 2].admin.post(IMPORT, { keys: records(10, index) }));
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 200, 429, 429, 429, 429]);
  expect(await queryD1("select count(*) as count from api_keys")).toEqual([{ count: 20 }]);
});

it("gives no time to retry an import that could never fit", async () => {
  const { outcome, headers, body } = await startKeyward({ DAILY_WRITE_BUDGET: "100" }).admin.post(IMPORT, {
    keys: records(10),
  });
  expect([outcome, headers.get("retry-after")]).toEqual(["429 quota_exceeded", null]);
  expect(body.detail).toContain("118 rows");
});

it("lets retention delete only what fits", async () => {
  const keyward = startKeyward({ DAILY_WRITE_BUDGET: "400", EVENT_RETENTION_DAYS: "1" });
  await keyward.createKey();
  await queryD1(
    "insert into key_usage with recursive n(i) as (select 1 union all select i + 1 from n where i < 500) select i, ?, 1, 0 from n",
    Date.now(),
  );
  advanceClock(2 * DAY);
  keyward.storage.clear();
  for (let hour = 0; hour < 3; hour++) await keyward.runCron();
  const [{ left }] = await queryD1("select count(*) as left from key_usage");
  expect(500 - left).toBeGreaterThan(100);
  expect(keyward.storage.rowsWritten).toBeLessThanOrEqual(400);
  expect(await used()).toBeGreaterThan(390);
});

it("costs no write of its own unless it is set", async () => {
  const keyward = startKeyward();
  await keyward.succeed("post", IMPORT, { keys: records(2) });
  await keyward.whoami("key-0");
  await keyward.succeed("get", SUMMARY);
  expect(await used()).toBe(0);
});
