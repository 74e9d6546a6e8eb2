import { describe, expect, it } from "vitest";
import { ADMIN_IP, CLIENT_IP, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";

const DAY = 86_400_000;

describe("the summary", () => {
  it("counts failures, throttling and bans by hour, source and address", async () => {
    const keyward = startKeyward({ RATE_LIMIT_MAX_REQUESTS: "10" });
    advanceClock(0);
    await times(7, () => keyward.whoami("wrong"));
    await times(13, () => keyward.whoami(MASTER_KEY, "192.0.2.1"));
    await keyward.succeed("post", "/keyward/failures", { ip: "192.0.2.2", source: "login" });
    await expect.poll(async () => (await queryD1("select ip from bans")).length).toBe(1);
    const totals = { failures: 6, throttled: 3, blocked: 2, bans: 1 };
    expect(await keyward.succeed("get", "/admin/security/summary")).toMatchObject({
      totals,
      activeBans: 1,
      byHour: [totals],
      bySource: [
        { source: "keyward", failures: 5, bans: 1 },
        { source: "login", failures: 1 },
      ],
      byAddress: [{ ip: CLIENT_IP, failures: 5, bans: 1 }, { ip: "192.0.2.1", throttled: 3 }, { ip: "192.0.2.2" }],
    });
  });

  it("writes rows by time and not by request for 10,000 failures from 2,500 addresses, and counts them all", async () => {
    // With limits and bans off nothing stops the flood, and every request is a failure to count.
    const keyward = startKeyward({
      RATE_LIMITING_ENABLED: "false",
      IP_BANNING_ENABLED: "false",
      CACHE_LEASE_MS: "60000",
      REQUEST_LOG: "off",
    });
    const wrong = `kw_${"a".repeat(12)}_${"b".repeat(49)}`;
    await keyward.call("/health");
    keyward.storage.clear();
    const began = Date.now();
    for (let index = 0; index < 10_000; index++)
      await keyward.whoami(wrong, `10.0.${index % 50}.${Math.floor(index / 50) % 50}`);
    expect((await keyward.succeed("get", "/admin/security/summary")).totals.failures).toBe(10_000);
    // One flush in five seconds, and one for the read; 21 counters each with an index row, and the hour's total.
    const flushes = 2 + Math.ceil((Date.now() - began) / 5000);
    expect(keyward.storage.rowsWritten).toBeLessThanOrEqual(flushes * (2 * 21 + 3));
  });
});

describe("the audit log", () => {
  it("has every change with its actor, address and target, and filters", async () => {
    const keyward = startKeyward();
    const { succeed } = keyward;
    const key = await keyward.createKey();
    await succeed("patch", `/admin/api-keys/${key.id}`, { name: "Renamed" });
    await succeed("post", `/admin/api-keys/${key.id}/rotate`);
    for (const [path, body] of [
      ["/profiles", { name: "Pat" }],
      ["/admin/organizations", { name: "Acme" }],
      ["/admin/ip-rules", { action: "deny", cidr: "192.0.2.1" }],
    ]) {
      const { id } = await succeed("post", path, body);
      await succeed("patch", `${path}/${id}`, body);
      await succeed("delete", `${path}/${id}`);
    }
    await succeed("put", "/admin/roles/Curator", { scopes: [] });
    await keyward.setPolicy([]);
    await succeed("put", "/admin/provider-configs/a/b", { value: "secret" });
    await succeed("delete", "/admin/provider-configs/a");
    await succeed("delete", "/admin/api-keys?confirm=all");

    const { items } = await succeed("get", "/admin/audit");
    expect(items.map(({ action }) => action).reverse()).toEqual([
      ...["key.create", "key.update", "key.rotate"],
      ...["profile", "organization", "ip_rule"].flatMap((subject) => [
        `${subject}.create`,
        `${subject}.update`,
        `${subject}.delete`,
      ]),
      ...["role.update", "policy.update", "provider_config.put", "provider_config.delete", "key.revoke_all"],
    ]);
    expect(new Set(items.map(({ actor, ip }) => `${actor} ${ip}`))).toEqual(new Set([`bootstrap ${ADMIN_IP}`]));
    const total = async (query) => (await succeed("get", `/admin/audit?${query}`)).total;
    const today = items[0].at.slice(0, 10);
    expect([
      await total("action=key"),
      await total("action=key.revoke"),
      await total(`target=${key.id}`),
      await total("to=2020-01-01"),
    ]).toEqual([4, 0, 3, 0]);
    expect(await total(`from=${today}&to=${today}&action=key.revoke_all`)).toBe(1);
  });
});

describe("the retention job", () => {
  it("deletes old counts and automatic bans, in slices, and keeps what administrators did", async () => {
    const keyward = startKeyward({ EVENT_RETENTION_DAYS: "30" });
    await keyward.createKey();
    await times(5, () => keyward.whoami("wrong"));
    await expect.poll(async () => (await queryD1("select ip from bans")).length).toBe(1);
    await keyward.succeed("get", "/admin/security/summary");
    await queryD1(
      "insert into key_usage with recursive n(i) as (select 1 union all select i + 1 from n where i < 11000) select i, ?, 1, 0 from n",
      Date.now(),
    );
    const left = async () =>
      (
        await queryD1(
          "select (select count(*) from key_usage) > 11000 as usage, (select count(*) from key_usage) > 0 as any_usage, (select count(*) from security_counts) as counts, (select group_concat(action) from (select action from audit_log order by seq)) as audit",
        )
      )[0];

    advanceClock(29 * DAY);
    await keyward.runCron();
    expect(await left()).toEqual({ usage: 1, any_usage: 1, counts: 1, audit: "key.create,ban.automatic" });
    advanceClock(2 * DAY);
    await keyward.runCron();
    expect(await left()).toEqual({ usage: 0, any_usage: 0, counts: 0, audit: "key.create" });
    expect(await queryD1("select ip from bans")).toEqual([]);
  });
});
