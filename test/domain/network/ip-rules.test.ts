import { describe, expect, it } from "vitest";
import { ADMIN_IP, CLIENT_IP, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

const RULES = "/admin/ip-rules";
const RESTRICTIVE = { IP_FILTER_MODE: "restrictive" };

const statuses = (keyward, ips) =>
  Promise.all(ips.map(async (ip) => (await keyward.as(MASTER_KEY, ip).get("/books")).status));

describe("rules from the settings", () => {
  const ranges = "192.0.2.1, 2001:db8::1\nfe80::1 198.51.100.0/24,";
  const spellings = [
    "192.0.2.1",
    "::ffff:192.0.2.1",
    "::FFFF:C000:201",
    "2001:DB8:0:0:0:0:0:1",
    "fe80::1%eth0",
    "198.51.100.9",
  ];
  const others = ["192.0.2.2", "2001:db8::2"];

  it("allow every spelling of an address", async () => {
    const keyward = startKeyward({ ...RESTRICTIVE, IP_FILTER_ALLOW_PRIVATE: "false", IP_FILTER_WHITELIST: ranges });
    expect(await statuses(keyward, spellings)).toEqual(spellings.map(() => 200));
    expect(await statuses(keyward, [...others, "10.0.0.1", "::1"])).toEqual([403, 403, 403, 403]);
  });

  it("deny every spelling of an address, over any allow", async () => {
    const keyward = startKeyward({ IP_FILTER_BLACKLIST: ranges, IP_FILTER_WHITELIST: "0.0.0.0/0 ::/0" });
    expect(await statuses(keyward, spellings)).toEqual(spellings.map(() => 403));
    expect(await statuses(keyward, others)).toEqual([200, 200]);
  });

  it("admit private ranges in restrictive mode, unless denied", async () => {
    const keyward = startKeyward({ ...RESTRICTIVE, IP_FILTER_BLACKLIST: "10.9.0.0/16" });
    const inside = [
      "10.0.0.1",
      "172.31.255.255",
      "192.168.0.1",
      "127.0.0.1",
      "169.254.0.1",
      "::1",
      "fe80::1",
      "fd00::1",
    ];
    expect(await statuses(keyward, inside)).toEqual(inside.map(() => 200));
    expect(await statuses(keyward, ["10.9.0.1", "172.32.0.1", CLIENT_IP])).toEqual([403, 403, 403]);
  });

  it("do nothing when filtering is off", async () => {
    const keyward = startKeyward({ ...RESTRICTIVE, IP_FILTERING_ENABLED: "false", IP_FILTER_BLACKLIST: CLIENT_IP });
    expect(await statuses(keyward, [CLIENT_IP])).toEqual([200]);
  });
});

describe("stored rules", () => {
  it("take hold at once, and can be disabled and deleted", async () => {
    const keyward = startKeyward();
    expect(await statuses(keyward, [CLIENT_IP])).toEqual([200]);
    const rule = await keyward.succeed("post", RULES, {
      action: "deny",
      cidr: "203.0.113.77/24",
      description: "Scraper",
    });
    expect(rule).toMatchObject({ action: "deny", cidr: "203.0.113.0/24", description: "Scraper", enabled: true });
    expect(await keyward.whoami(MASTER_KEY)).toBe("403 ip_blocked");
    await keyward.succeed("patch", `${RULES}/${rule.id}`, { enabled: false });
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
    expect((await keyward.succeed("get", RULES)).items).toEqual([{ ...rule, enabled: false }]);
    await keyward.succeed("delete", `${RULES}/${rule.id}`);
    expect((await keyward.admin.get(`${RULES}/${rule.id}`)).status).toBe(404);
  });

  it("clear host bits", async () => {
    expect((await startKeyward().succeed("post", RULES, { action: "allow", cidr: "192.168.5.9/17" })).cidr).toBe(
      "192.168.0.0/17",
    );
  });

  it.each([
    "10.1.2/32",
    "10.1.2.3/33",
    "010.1.2.3",
    "10.1.2.3/",
    "2001:db8::/129",
    "::ffff:192.0.2.0/24",
    "example.com",
  ])("refuse %s by name", async (cidr) => {
    const { outcome, body } = await startKeyward().admin.post(RULES, { action: "deny", cidr });
    expect([outcome, body.detail]).toEqual(["400 invalid_request", expect.stringContaining(`cidr: "${cidr}"`)]);
  });

  it("say which rule decides an address", async () => {
    const keyward = startKeyward({ IP_FILTER_BLACKLIST: "192.0.2.0/24" });
    const allow = await keyward.succeed("post", RULES, { action: "allow", cidr: "203.0.113.0/24" });
    const deny = await keyward.succeed("post", RULES, { action: "deny", cidr: CLIENT_IP });
    const check = (ip) => keyward.succeed("get", `${RULES}/check?ip=${ip}`);
    expect(await check(`::ffff:${CLIENT_IP}`)).toEqual({
      ip: CLIENT_IP,
      allowed: false,
      reason: "deny_rule",
      rule: deny,
    });
    expect(await check("203.0.113.8")).toMatchObject({ allowed: true, rule: allow });
    expect(await check("192.0.2.1")).toMatchObject({
      allowed: false,
      rule: { id: "IP_FILTER_BLACKLIST", cidr: "192.0.2.0/24" },
    });
    expect(await check("2001:db8::1")).toMatchObject({ allowed: true, reason: "permissive_mode", rule: null });
  });
});

describe("the lock-out guard", () => {
  it("refuses a deny that covers the caller, by creating or by editing, unless forced", async () => {
    const keyward = startKeyward();
    const admin = keyward.as(MASTER_KEY);
    const rule = { action: "deny", cidr: "203.0.113.0/24" };
    expect((await admin.post(RULES, rule)).outcome).toBe("409 conflict");
    const { id } = (await admin.post(RULES, { ...rule, enabled: false })).body;
    expect((await admin.patch(`${RULES}/${id}`, { enabled: true })).outcome).toBe("409 conflict");
    expect((await admin.post(`${RULES}?force=true`, rule)).status).toBe(201);
    expect(await keyward.whoami(MASTER_KEY)).toBe("403 ip_blocked");
    expect(await startKeyward({ IP_FILTERING_ENABLED: "false" }).whoami(MASTER_KEY)).toBe("200");
  });

  it("keeps the caller's last allow, even against two deletions at once", async () => {
    const rules = await times(2, () => startKeyward().succeed("post", RULES, { action: "allow", cidr: ADMIN_IP }));
    const { admin } = startKeyward(RESTRICTIVE);
    const replies = await Promise.all(rules.map(({ id }) => admin.delete(`${RULES}/${id}`)));
    expect(replies.map(({ status }) => status).sort()).toEqual([204, 409]);
    const [last] = (await admin.get(RULES)).body.items;
    expect((await admin.patch(`${RULES}/${last.id}`, { cidr: "192.0.2.1" })).status).toBe(409);
    expect((await admin.patch(`${RULES}/${last.id}`, { cidr: "198.51.100.0/24" })).status).toBe(200);
  });
});
