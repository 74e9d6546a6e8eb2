import { describe, expect, it } from "vitest";
import { CLIENT_IP, outcomes, sleep, times } from "../support/client.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { advanceClock, queryD1, startKeyward } from "../support/worker/keyward.ts";
import { bindings, runDurableObjectAlarm } from "../support/worker/runtime.ts";
import { never } from "../support/worker/storage-tap.ts";

// One strike bans, so any strike given by our own fault shows. Nothing is cached, so every call is made.
const SETTINGS = { CACHE_LEASE_MS: "0", STORAGE_TIMEOUT_MS: "500", MAX_FAILED_AUTH_ATTEMPTS: "1" };

const FAULTS = {
  fails: () => Promise.reject(new Error("Network connection lost.")),
  hangs: never,
  "loses its answer": (proceed) => proceed().then(() => Promise.reject(new Error("Network connection lost."))),
};

const isBackground = ({ kind, statements }) =>
  kind === "FEED" || /^insert into "(key_usage|security_counts)"/.test(statements?.[0].sql ?? "");

/** Runs `scenario` once for each storage call that it makes, with that call and its retries at fault. Gives the calls. */
async function atEachCall(fault, scenario) {
  const faulted = [];
  for (let target = 0; ; target++) {
    const [steady, shaky] = [startKeyward({ ...SETTINGS, STORAGE_TIMEOUT_MS: "5000" }), startKeyward(SETTINGS)];
    await steady.call("/system/status");
    const { act, judge } = await scenario(steady, shaky, target);
    let position = 0;
    shaky.storage.intercept = (call, proceed) => {
      const isRetry = position > target && call.kind === "DO" && faulted[target] === `DO ${call.operation}`;
      if (isRetry) return fault(proceed);
      if (isBackground(call) || position++ !== target) return proceed();
      faulted.push(`${call.kind} ${call.operation}`);
      return fault(proceed);
    };
    const reply = await act();
    shaky.storage.mend();
    if (faulted.length === target) {
      expect(reply.status, reply.text).toBeLessThan(300);
      return faulted;
    }
    await judge(reply, faulted.at(-1));
    expect(await steady.whoami(MASTER_KEY)).toBe("200");
  }
}

function expectUnavailable({ outcome, headers, text }) {
  expect([outcome, headers.get("retry-after")]).toEqual(["503 unavailable", "2"]);
  expect(text).not.toMatch(/select|insert|Network/i);
}

const countOf = async (from) => (await queryD1(`select count(*) as count from ${from}`))[0].count;
const audited = (action) => countOf(`audit_log where action = '${action}'`);

describe.each(Object.entries(FAULTS))("when a storage call %s", (_, fault) => {
  it("the gateway forwards nothing, charges at most once, and recovers", async () => {
    const calls = await atEachCall(fault, async (steady, shaky) => {
      const { id, key } = await steady.createKey({ quota: { limit: 5, period: "total" } });
      // Refused, so that it spends nothing. A key's first use makes one call more, which may fail.
      await steady.as(key).post("/books");
      return {
        act: () => shaky.as(key).get("/books"),
        async judge(reply) {
          expectUnavailable(reply);
          expect(shaky.upstream.requests).toEqual([]);
          expect((await steady.succeed("get", `/admin/api-keys/${id}/usage`)).quota.used).toBeLessThanOrEqual(1);
          expect((await shaky.as(key).get("/books")).status).toBe(200);
        },
      };
    });
    expect(calls).toEqual(["D1 batch", "DO admit", "DO admit"]);
  });

  it("verify gives no verdict", async () => {
    const calls = await atEachCall(fault, async (steady, shaky) => {
      const { key } = await steady.createKey();
      return { act: () => shaky.admin.post("/keyward/verify", { key, ip: CLIENT_IP }), judge: expectUnavailable };
    });
    expect(calls).toEqual(["D1 batch", "DO admit", "DO admit"]);
  });

  it("an ephemeral key still works at most once", async () => {
    const calls = await atEachCall(fault, async (steady, shaky) => {
      const token = (await steady.succeed("post", "/api/admin/auth/ephemeral-master-key")).ephemeralMasterKey;
      return {
        act: () => shaky.as(token).get("/books"),
        async judge(reply, call) {
          // Deleting the grant is only tidying: the object has already recorded the spend.
          if (call === "KV delete") expect(reply.status).toBe(200);
          else expectUnavailable(reply);
          await times(2, () => shaky.as(token).get("/books"));
          const lostWithItsAnswer = call === "DO spend" && fault === FAULTS["loses its answer"];
          expect(shaky.upstream.requests).toHaveLength(lostWithItsAnswer ? 0 : 1);
        },
      };
    });
    expect(calls).toEqual(["D1 batch", "DO admit", "KV get", "DO spend", "KV delete"]);
  });

  it("minting hands out no token", async () => {
    const calls = await atEachCall(fault, async (_, shaky) => ({
      act: () => shaky.admin.post("/api/admin/auth/ephemeral-master-key"),
      judge: expectUnavailable,
    }));
    expect(calls).toContain("KV put");
  });

  it("a key is made with its secret and its audit row, or not at all", async () => {
    const calls = await atEachCall(fault, async (_, shaky) => ({
      act: () => shaky.admin.post("/admin/api-keys", { name: "Maybe" }),
      async judge(reply) {
        expectUnavailable(reply);
        const keys = await countOf("api_keys");
        expect([await countOf("key_secrets where scheme = 'keyward'"), await audited("key.create")]).toEqual([
          keys,
          keys,
        ]);
      },
    }));
    expect(calls.length).toBeGreaterThanOrEqual(5);
  });

  it("a rotation and an organization's deletion are whole or absent, and safe to repeat", async () => {
    const changes = [
      (keyward, key) => keyward.admin.post(`/admin/api-keys/${key.id}/rotate`),
      (keyward, key) => keyward.admin.delete(`/admin/organizations/${key.organizationId}`),
      (keyward, key) => keyward.admin.delete(`/admin/api-keys/${key.id}`),
    ];
    for (const change of changes) {
      await atEachCall(fault, async (steady, shaky) => {
        const key = await steady.createKey({
          organizationId: (await steady.succeed("post", "/admin/organizations", { name: "Acme" })).id,
        });
        const before = await countOf("audit_log");
        return {
          act: () => change(shaky, key),
          async judge(reply) {
            expectUnavailable(reply);
            const applied = (await countOf("audit_log")) - before;
            expect([applied, await steady.whoami(key.key)]).toEqual(applied ? [1, "401 revoked_key"] : [0, "200"]);
            await change(shaky, key);
            expect(await steady.whoami(key.key)).toBe("401 revoked_key");
          },
        };
      });
    }
  });

  it("a ban is in force exactly when it is listed", async () => {
    const calls = await atEachCall(fault, async (steady, shaky, round) => {
      const ip = `192.0.2.${round}`;
      return {
        act: () => shaky.admin.post("/admin/security/bans", { ip }),
        async judge(reply) {
          expectUnavailable(reply);
          const banned = (await steady.whoami(MASTER_KEY, ip)) === "403 ip_banned";
          await expect.poll(() => countOf(`bans where ip = '${ip}'`)).toBe(Number(banned));
        },
      };
    });
    expect(calls).toEqual(["D1 batch", "DO admit", "D1 batch", "DO ban"]);
  });

  it("the first use prepares the database on a later try", async () => {
    const keyward = startKeyward(SETTINGS);
    let position = 0;
    keyward.storage.break("D1", (proceed) => (position++ === 3 ? fault(proceed) : proceed()));
    // A migration whose answer was lost is found in the ledger, and the request goes on.
    expect(["503 unavailable", "200"]).toContain(await keyward.whoami(MASTER_KEY));
    expect(await keyward.whoami((await keyward.createKey()).key)).toBe("200");
  });

  it("a broken feed stops no change", async () => {
    const keyward = startKeyward(SETTINGS);
    keyward.storage.break("FEED", fault);
    expect(await keyward.whoami((await keyward.createKey()).key)).toBe("200");
  });
});

it("a ban holds while D1 cannot take its copy, which arrives once, later", async () => {
  const keyward = startKeyward(SETTINGS);
  await keyward.call("/health");
  await queryD1("create trigger no_room before insert on bans begin select raise(abort, 'D1 is full'); end");
  expect([await keyward.whoami("wrong"), await keyward.whoami(MASTER_KEY)]).toEqual([
    "401 invalid_key",
    "403 ip_banned",
  ]);
  await sleep(100);
  expect(await audited("ban.automatic")).toBe(0);
  await queryD1("drop trigger no_room");
  for (let retry = 0; retry < 2; retry++) {
    advanceClock(10_000);
    await runDurableObjectAlarm(bindings.KEYWARD_LIMITER.getByName(`address:${CLIENT_IP}`));
  }
  expect([await countOf("bans"), await audited("ban.automatic")]).toEqual([1, 1]);
});

it("health stays up while D1 is down, and status does not", async () => {
  const keyward = startKeyward(SETTINGS);
  keyward.storage.break("D1");
  expect([(await keyward.call("/health")).outcome, (await keyward.call("/system/status")).outcome]).toEqual([
    "200",
    "503 unavailable",
  ]);
});

it.each([
  ["fails", FAULTS.fails],
  ["hangs", never],
])("an upstream that %s is a 502, tried once, and no strike", async (_, fault) => {
  const keyward = startKeyward({ ...SETTINGS, UPSTREAM_TIMEOUT_SECONDS: "0.2" });
  const { answer } = keyward.upstream;
  keyward.upstream.answer = fault;
  expect(outcomes(await times(3, () => keyward.admin.get("/books")))).toEqual({ "502 bad_gateway": 3 });
  expect(keyward.upstream.requests).toHaveLength(3);
  keyward.upstream.answer = answer;
  expect((await keyward.admin.get("/books")).status).toBe(200);
});
