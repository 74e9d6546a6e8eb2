import { describe, expect, it } from "vitest";
import { CLIENT_IP, outcomes, sleep, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, queryD1, startKeyward } from "../../support/worker/keyward.ts";

const LEASE = { CACHE_LEASE_MS: "400" };
const LARGE_LIMIT = { RATE_LIMIT_MAX_REQUESTS: "100000" };

/** Leaves out the usage counts, which are flushed by time. */
const readsOf = ({ storage }) =>
  storage.calls.filter(
    ({ kind, statements }) => kind === "D1" && !/^insert into "(key_usage|security_counts)"/.test(statements[0].sql),
  );

async function inTurn(count, call) {
  const replies = [];
  for (let index = 0; index < count; index++) replies.push(await call(index));
  return replies;
}

/** Holds back the isolate's next matching D1 call, either before it runs or after, until `release()`. */
function holdNext({ storage }, when, matches = () => true) {
  const [reached, released] = [Promise.withResolvers(), Promise.withResolvers()];
  storage.intercept = async (call, proceed) => {
    if (call.kind !== "D1" || !matches(call.statements.map(({ sql }) => sql).join())) return proceed();
    storage.mend();
    const early = when === "after" ? await proceed() : undefined;
    reached.resolve();
    await released.promise;
    return early ?? proceed();
  };
  return { reached: reached.promise, release: released.resolve };
}

describe("storage calls", () => {
  it.each(["/keyward/whoami", "/books"])(
    "a cold isolate makes one D1 round trip and one object call for %s",
    async (path) => {
      const { key } = await startKeyward().createKey();
      const cold = startKeyward();
      expect((await cold.as(key).get(path)).status).toBe(200);
      expect(cold.storage.calls.map(({ kind }) => kind)).toEqual(["D1", "DO"]);
      expect(cold.storage.rowsWritten).toBe(0);
    },
  );

  it("a cold verify or forward-auth reads both keys in one round trip, right or wrong", async () => {
    const operator = startKeyward();
    const [server, client] = [await operator.createKey({ scopes: ["Keys.Verify"] }), await operator.createKey()];
    const forwarded = {
      "x-keyward-proxy-key": server.key,
      "x-forwarded-method": "GET",
      "x-forwarded-uri": "/books",
      "x-keyward-client-ip": "192.0.2.1",
    };
    for (const [key, valid] of [
      [client.key, true],
      ["wrong", false],
    ]) {
      const [verifying, proxying] = [startKeyward(), startKeyward()];
      expect((await verifying.as(server.key).post("/keyward/verify", { key, ip: "192.0.2.1" })).body.valid).toBe(valid);
      expect((await proxying.call("/keyward/forward-auth", { key, headers: forwarded })).status).toBe(
        valid ? 200 : 401,
      );
      for (const { storage } of [verifying, proxying])
        expect(storage.calls.map(({ kind }) => kind)).toEqual(["D1", "DO", "DO"]);
    }
  });

  it("a busy key under a large limit needs no D1 read and few object calls", async () => {
    const keyward = startKeyward({ ...LEASE, ...LARGE_LIMIT });
    advanceClock(0);
    const { key } = await keyward.createKey();
    await keyward.whoami(key);
    keyward.storage.clear();
    const replies = await inTurn(500, () => keyward.as(key).get("/keyward/whoami"));
    expect(outcomes(replies)).toEqual({ 200: 500 });
    expect(readsOf(keyward)).toEqual([]);
    expect(keyward.storage.calls.filter(({ operation }) => operation === "admit").length).toBeLessThan(15);
    expect(replies[1].headers.get("x-ratelimit-remaining")).toBe("99997");
  });

  it("limits up to 1,000, quotas and wrong keys always reach the object", async () => {
    const objectCalls = async (settings, fields, subject, wrong) => {
      const keyward = startKeyward({ ...LEASE, ...settings });
      const { key } = await keyward.createKey(fields);
      await inTurn(5, () => keyward.whoami(key));
      keyward.storage.clear();
      await inTurn(20, () => keyward.whoami(wrong ?? key));
      return keyward.storage.calls.filter((call) => call.operation === "admit" && call.subject.startsWith(subject))
        .length;
    };
    expect(await objectCalls({}, {}, "address")).toBe(20);
    expect(await objectCalls(LARGE_LIMIT, { quota: { limit: 1e9, period: "day" } }, "key")).toBe(20);
    expect(await objectCalls({ ...LARGE_LIMIT, MAX_FAILED_AUTH_ATTEMPTS: "100" }, {}, "address", "wrong")).toBe(20);
  });

  it("a flood of wrong keys from a banned address costs no query and no object call", async () => {
    const keyward = startKeyward(LEASE);
    advanceClock(0);
    await inTurn(6, () => keyward.whoami("wrong"));
    keyward.storage.clear();
    expect(outcomes(await inTurn(300, (index) => keyward.as(`wrong-${index}`).get("/books")))).toEqual({
      "403 ip_banned": 300,
    });
    expect([readsOf(keyward).length, keyward.storage.count("DO")]).toEqual([0, 0]);
  });

  it("CACHE_LEASE_MS=0 reads D1 for every request", async () => {
    const keyward = startKeyward({ CACHE_LEASE_MS: "0", ...LARGE_LIMIT });
    const { key } = await keyward.createKey();
    keyward.storage.clear();
    await inTurn(5, () => keyward.whoami(key));
    expect([readsOf(keyward).length, keyward.storage.count("DO")]).toEqual([5, 5]);
  });
});

describe("leased permits", () => {
  it("never pass a large limit, and waste none that were not used", async () => {
    const isolates = [0, 1, 2].map(() =>
      startKeyward({ ...LEASE, RATE_LIMIT_MAX_REQUESTS: "1200", RATE_LIMIT_WINDOW_SECONDS: "600" }),
    );
    const call = (index) => isolates[index % 3].as(MASTER_KEY).get("/keyward/whoami");
    const early = await inTurn(9, call);
    await expect
      .poll(() => isolates.every(({ storage }) => storage.calls.some(({ operation }) => operation === "giveBack")))
      .toBe(true);
    const late = await times(3, () => inTurn(420, call));
    // Permits that are still out come back when their lease ends, and then admit the rest.
    const replies = [...early, ...late.flat()];
    await expect
      .poll(async () => {
        replies.push(...(await inTurn(40, call)));
        return outcomes(replies)[200];
      })
      .toBe(1200);
    await sleep(600);
    expect(outcomes(await inTurn(40, call))).toEqual({ "429 rate_limited": 40 });
  });

  it("end within one lease of an automatic ban, which stops guesses at once", async () => {
    const [busy, other] = [0, 1].map(() => startKeyward({ ...LEASE, ...LARGE_LIMIT }));
    advanceClock(0);
    await inTurn(5, () => busy.whoami(MASTER_KEY));
    await inTurn(5, () => other.whoami("wrong"));
    expect(await other.whoami("wrong")).toBe("403 ip_banned");
    advanceClock(400);
    expect(await busy.whoami(MASTER_KEY)).toBe("403 ip_banned");
  });
});

describe("writers that wait", () => {
  async function cachedOnAnotherIsolate(readerSettings = LEASE) {
    const [writer, reader] = [startKeyward(LEASE), startKeyward(readerSettings)];
    const { id, key } = await writer.createKey();
    return { writer, reader, key, path: `/admin/api-keys/${id}` };
  }

  it("wait on a repeated revoke too, while the first is still waiting", async () => {
    const { writer, reader, key, path } = await cachedOnAnotherIsolate();
    const first = holdNext(writer, "after", (sql) => sql.includes('revoked_at" = '));
    await reader.whoami(key);
    const waiting = writer.admin.delete(path);
    await first.reached;
    reader.storage.break("D1");
    expect((await writer.admin.delete(path)).status).toBe(204);
    expect(await reader.whoami(key)).toBe("503 unavailable");
    first.release();
    await waiting;
  });

  it("are not outlasted by a slow read of the old state", async () => {
    const { writer, reader, key, path } = await cachedOnAnotherIsolate();
    await reader.whoami(MASTER_KEY);
    const slow = holdNext(reader, "after", (sql) => sql.includes('join "api_keys"'));
    const begunBefore = reader.whoami(key);
    await slow.reached;
    await writer.admin.delete(path);
    await reader.whoami(MASTER_KEY);
    slow.release();
    expect(await begunBefore).toBe("200");
    expect(await reader.whoami(key)).toBe("401 revoked_key");
  });

  it("wait out an older deployment's longer lease", async () => {
    const older = startKeyward({ CACHE_LEASE_MS: "1500" });
    const { id, key } = await older.createKey();
    await older.whoami(key);
    await startKeyward({ CACHE_LEASE_MS: "0" }).succeed("delete", `/admin/api-keys/${id}`);
    expect(await older.whoami(key)).toBe("401 revoked_key");

    // From then on the older isolate keeps to the shorter lease.
    const next = await older.createKey();
    await older.whoami(next.key);
    await queryD1("update api_keys set revoked_at = 1");
    expect(await older.whoami(next.key)).toBe("401 revoked_key");
  });

  it("let no cached entry or permit outlive its lease when D1 fails", async () => {
    const keyward = startKeyward({ ...LEASE, ...LARGE_LIMIT });
    advanceClock(0);
    const { key } = await keyward.createKey();
    await inTurn(3, () => keyward.whoami(key));
    keyward.storage.break("D1");
    advanceClock(399);
    expect(await keyward.whoami(key)).toBe("200");
    advanceClock(1);
    expect([await keyward.whoami(key), await keyward.whoami(MASTER_KEY)]).toEqual([
      "503 unavailable",
      "503 unavailable",
    ]);
  });

  it("make a new key work at once, where it was just looked for in vain", async () => {
    const { writer, reader } = await cachedOnAnotherIsolate();
    await reader.whoami(MASTER_KEY);
    expect(await reader.whoami((await writer.createKey()).key)).toBe("200");
  });

  it.each([
    ["revoked", "delete", "", undefined, "401 revoked_key"],
    ["disabled", "patch", "", { enabled: false }, "401 revoked_key"],
    ["rotated", "post", "/rotate", {}, "401 revoked_key"],
    ["narrowed", "patch", "", { scopes: [] }, "409 conflict"],
  ])("commit nothing for a caller who was %s after its write began", async (_, method, suffix, body, outcome) => {
    const [owner, slow] = [startKeyward(), startKeyward()];
    const caller = await owner.createKey({ role: "Administrator" });
    const commit = holdNext(slow, "before", (sql) => sql.includes('insert into "audit_log"'));
    const write = slow.as(caller.key).post("/admin/api-keys", { name: "Too late" });
    await commit.reached;
    await owner.succeed(method, `/admin/api-keys/${caller.id}${suffix}`, body);
    commit.release();
    expect((await write).outcome).toBe(outcome);
    expect((await owner.succeed("get", "/admin/api-keys")).total).toBe(1);
    expect((await owner.succeed("get", `/admin/audit?actor=${caller.id}`)).total).toBe(0);
  });

  it("place no ban for a caller who was revoked after its call began", async () => {
    const [owner, slow] = [startKeyward(), startKeyward()];
    const caller = await owner.createKey({ role: "Administrator" });
    const confirmation = holdNext(slow, "before", (sql) => sql.includes("failed_check"));
    const ban = slow.as(caller.key, "192.0.2.1").post("/admin/security/bans", { ip: CLIENT_IP });
    await confirmation.reached;
    await owner.succeed("delete", `/admin/api-keys/${caller.id}`);
    confirmation.release();
    expect([(await ban).outcome, await owner.whoami(MASTER_KEY)]).toEqual(["401 revoked_key", "200"]);
  });
});
