import { describe, expect, it } from "vitest";
import { ADMIN_IP, CLIENT_IP, outcomes, sleep, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, startKeyward } from "../../support/worker/keyward.ts";
import { bindings, runDurableObjectAlarm, runInDurableObject } from "../../support/worker/runtime.ts";

const MINUTE = 60_000;

async function guess(keyward, count, ip = CLIENT_IP) {
  const seen = [];
  for (let attempt = 0; attempt < count; attempt++) seen.push(await keyward.whoami("wrong", ip));
  return seen;
}

describe("bans", () => {
  it("bans on the fifth wrong key, and then answers a right key as it does a wrong one", async () => {
    const keyward = startKeyward();
    advanceClock(0);
    expect(await guess(keyward, 4)).toEqual(Array(4).fill("401 invalid_key"));
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
    expect(await guess(keyward, 1)).toEqual(["401 invalid_key"]);
    const [right, wrong] = [await keyward.as(MASTER_KEY).get("/books"), await keyward.as("wrong").get("/books")];
    expect([right.outcome, right.headers.get("retry-after")]).toEqual(["403 ip_banned", "1800"]);
    expect(wrong.body).toEqual(right.body);
    expect([...wrong.headers.keys()]).toEqual([...right.headers.keys()]);
    await expect
      .poll(async () => (await keyward.succeed("get", "/admin/security/bans")).items)
      .toEqual([
        {
          ip: CLIENT_IP,
          bannedUntil: expect.any(String),
          failedAttempts: 5,
          source: "keyward",
          reason: expect.any(String),
        },
      ]);
  });

  it("lets only five of 50 racing guesses be answered", async () => {
    const isolates = [startKeyward(), startKeyward()];
    const replies = await times(50, (index) => isolates[index % 2].as(`wrong-${index}`).get("/books"));
    expect(outcomes(replies)).toEqual({ "401 invalid_key": 5, "403 ip_banned": 45 });
  });

  it("counts no missing key, lapsed key, 403 or foreign Authorization as a strike", async () => {
    const keyward = startKeyward();
    const [consumer, disabled] = [await keyward.createKey(), await keyward.createKey({ enabled: false })];
    const innocent = [
      [{}, "401 missing_key"],
      [{ key: disabled.key }, "401 disabled_key"],
      [{ key: consumer.key }, "403 forbidden"],
      [{ headers: { authorization: "Bearer the-upstreams-token" } }, "401 missing_key"],
      [{ headers: { authorization: "Basic dXNlcjpwYXNz" } }, "401 missing_key"],
    ];
    for (const [options, outcome] of innocent) {
      expect(outcomes(await times(6, () => keyward.call("/admin/api-keys", options)))).toEqual({ [outcome]: 6 });
    }
    expect(await keyward.whoami(consumer.key)).toBe("200");
  });

  it("counts a wrong key of our shape in Authorization", async () => {
    const keyward = startKeyward();
    await times(5, () =>
      keyward.call("/books", { headers: { authorization: `Bearer kw_${"a".repeat(12)}_${"b".repeat(49)}` } }),
    );
    expect(await keyward.whoami(MASTER_KEY)).toBe("403 ip_banned");
  });

  it("ends a ban of 10 s after 10 s, and lets strikes lapse after one ban length", async () => {
    const keyward = startKeyward({ AUTH_BAN_DURATION_MINUTES: String(10 / 60) });
    advanceClock(0);
    await guess(keyward, 4);
    advanceClock(10_000);
    expect(await guess(keyward, 6)).toEqual([...Array(5).fill("401 invalid_key"), "403 ip_banned"]);
    advanceClock(9_999);
    expect(await keyward.whoami(MASTER_KEY)).toBe("403 ip_banned");
    advanceClock(1);
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
    expect((await keyward.succeed("get", "/admin/security/bans")).total).toBe(0);
  });

  it.each([{ BAN_EXEMPT: "203.0.113.0/24" }, { IP_BANNING_ENABLED: "false" }])(
    "lets a banned address back in under %j",
    async (settings) => {
      await guess(startKeyward(), 5);
      const keyward = startKeyward(settings);
      expect(await guess(keyward, 6)).toEqual(Array(6).fill("401 invalid_key"));
      expect(await keyward.whoami(MASTER_KEY)).toBe("200");
      expect((await keyward.admin.post("/admin/security/bans", { ip: CLIENT_IP })).outcome).toBe("409 conflict");
    },
  );

  it("bans other zones' Workers one zone at a time", async () => {
    const keyward = startKeyward();
    const from = async (zone, key) =>
      (await keyward.call("/books", { ip: "2a06:98c0:3600::103", key, headers: zone && { "cf-worker": zone } }))
        .outcome;
    await times(5, () => from("guesser.example", "wrong"));
    await times(6, () => from(undefined, "wrong"));
    expect([
      await from("guesser.example", MASTER_KEY),
      await from("other.example", MASTER_KEY),
      await from(undefined, MASTER_KEY),
    ]).toEqual(["403 ip_banned", "200", "200"]);
    await keyward.succeed("delete", "/admin/security/bans/worker:guesser.example");
    expect(await from("guesser.example", MASTER_KEY)).toBe("200");
  });

  it("adds and lifts a ban by hand, each audited, and lifting clears the strikes", async () => {
    const keyward = startKeyward();
    const ip = "2001:db8::1";
    await guess(keyward, 4, ip);
    const ban = await keyward.succeed("post", "/admin/security/bans", { ip, minutes: 5, reason: "Scraping" });
    expect(ban).toMatchObject({ ip: "2001:db8::/64", failedAttempts: 4, source: "manual", reason: "Scraping" });
    expect(await keyward.whoami(MASTER_KEY, "2001:db8::2")).toBe("403 ip_banned");
    await keyward.succeed("delete", `/admin/security/bans/${ban.ip}`);
    await guess(keyward, 4, ip);
    expect(await keyward.whoami(MASTER_KEY, ip)).toBe("200");
    await expect
      .poll(async () => (await keyward.succeed("get", "/admin/audit?action=ban")).items)
      .toMatchObject([
        { action: "ban.lift", actor: "bootstrap", ip: ADMIN_IP, target: ban.ip },
        { action: "ban.create", actor: "bootstrap", ip: ADMIN_IP, target: ban.ip },
      ]);
    expect((await keyward.succeed("get", "/admin/security/bans")).items).toEqual([]);
  });

  it("refuses to ban the caller's own address unless forced", async () => {
    const { admin } = startKeyward();
    expect((await admin.post("/admin/security/bans", { ip: ADMIN_IP })).outcome).toBe("409 conflict");
    expect((await admin.post("/admin/security/bans?force=true", { ip: ADMIN_IP })).status).toBe(201);
    expect((await admin.get("/admin/security/bans")).outcome).toBe("403 ip_banned");
  });

  it("deletes an address's object once its window, strikes and ban have lapsed", async () => {
    const keyward = startKeyward();
    await guess(keyward, 5);
    await sleep(100);
    const object = bindings.KEYWARD_LIMITER.getByName(`address:${CLIENT_IP}`);
    const stored = () => runInDurableObject(object, (_, { storage }) => [...storage.kv.list()].map(([name]) => name));
    advanceClock(2 * MINUTE);
    await runDurableObjectAlarm(object);
    expect(await stored()).toEqual(["conduct"]);
    advanceClock(30 * MINUTE);
    expect(await runDurableObjectAlarm(object)).toBe(true);
    expect(await stored()).toEqual([]);
  });
});
