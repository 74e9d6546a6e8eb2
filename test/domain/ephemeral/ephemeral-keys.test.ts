import { describe, expect, it, vi } from "vitest";
import { outcomes, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, startKeyward } from "../../support/worker/keyward.ts";
import { bindings } from "../../support/worker/runtime.ts";

describe("ephemeral keys", () => {
  const MINT = "/api/admin/auth/ephemeral-master-key";
  const mint = async (keyward, key = MASTER_KEY) =>
    (await keyward.as(key, "192.0.2.1").post(MINT)).body.ephemeralMasterKey;
  const grants = async () => (await bindings.KEYWARD_KV.list({ prefix: "ephemeral:master:" })).keys;

  it("are kept in KV by digest for five minutes, act as their minter, and are deleted on use", async () => {
    const keyward = startKeyward();
    const minter = await keyward.createKey({ role: "Administrator", scopes: ["a"] });
    const { status, body } = await keyward.as(minter.key).post(MINT);
    expect([status, body]).toEqual([
      200,
      {
        ephemeralMasterKey: expect.stringMatching(/^emk_[\w-]+$/),
        expiresAt: expect.any(String),
        expiresInSeconds: 300,
      },
    ]);
    expect(await grants()).toEqual([
      { name: expect.stringMatching(/^ephemeral:master:[0-9a-f]{64}$/), expiration: expect.any(Number) },
    ]);
    const used = await keyward.call("/keyward/whoami", {
      headers: { authorization: `Bearer ${body.ephemeralMasterKey}` },
    });
    expect(used.body).toMatchObject({ keyId: minter.id, role: "Administrator", scopes: ["a"] });
    expect(await grants()).toEqual([]);
  });

  it("admit one of 50 racing requests, and the losers earn no strike", async () => {
    const isolates = [startKeyward(), startKeyward()];
    const token = await mint(isolates[0]);
    expect(outcomes(await times(50, (index) => isolates[index % 2].as(token).get("/books")))).toEqual({
      200: 1,
      "401 revoked_key": 49,
    });
    expect(await isolates[0].whoami(MASTER_KEY)).toBe("200");
  });

  it("expire, die with their minter, and cannot mint", async () => {
    const keyward = startKeyward();
    const minter = await keyward.createKey({ role: "Administrator" });
    const [orphan, parent, late] = [await mint(keyward, minter.key), await mint(keyward), await mint(keyward)];
    await keyward.succeed("post", `/admin/api-keys/${minter.id}/rotate`);
    expect(await keyward.whoami(orphan)).toBe("401 revoked_key");
    expect((await keyward.as(parent).post(MINT)).outcome).toBe("403 forbidden");
    expect((await keyward.as((await keyward.createKey({ role: "Curator" })).key).post(MINT)).outcome).toBe(
      "403 forbidden",
    );
    advanceClock(300_000);
    expect(await keyward.whoami(late)).toBe("401 expired_key");
  });

  it("are not spent by a request refused at steps 1 to 5", async () => {
    const keyward = startKeyward({
      IP_FILTER_BLACKLIST: "192.0.2.2",
      RATE_LIMIT_MAX_REQUESTS: "1",
      MAX_FAILED_AUTH_ATTEMPTS: "1",
    });
    const key = await mint(keyward);
    await keyward.whoami("wrong", "192.0.2.3");
    expect((await keyward.call("/books", { origin: "http://api.example.com", key })).outcome).toBe(
      "403 https_required",
    );
    expect(await keyward.whoami(key, "192.0.2.2")).toBe("403 ip_blocked");
    expect(await keyward.whoami(key, "192.0.2.3")).toBe("403 ip_banned");
    expect(await keyward.whoami(key, "192.0.2.1")).toBe("429 rate_limited");
    expect(await keyward.whoami(key)).toBe("200");
  });

  it("cost no KV read when forged, which is a strike", async () => {
    const keyward = startKeyward();
    const forged = (await mint(keyward)).replace(/^emk_0/, "emk_f");
    keyward.storage.clear();
    expect(outcomes(await times(6, () => keyward.as(forged).get("/books")))).toEqual({
      "401 invalid_key": 5,
      "403 ip_banned": 1,
    });
    expect(keyward.storage.count("KV")).toBe(0);
  });

  it("are deleted later, with no error logged, when KV refuses a second write so soon", async () => {
    const keyward = startKeyward();
    const token = await mint(keyward);
    const logged = vi.spyOn(console, "error");
    let deletions = 0;
    keyward.env.KEYWARD_KV = {
      get: (...values) => bindings.KEYWARD_KV.get(...values),
      delete: (name) => (deletions++ ? bindings.KEYWARD_KV.delete(name) : Promise.reject(new Error("429"))),
    };
    expect([await keyward.whoami(token), await keyward.whoami(token)]).toEqual(["200", "401 revoked_key"]);
    await expect.poll(grants).toEqual([]);
    expect(logged).not.toHaveBeenCalled();
  });

  it("are right whichever way KV lags", async () => {
    const keyward = startKeyward();
    const token = await mint(keyward);
    const grant = await bindings.KEYWARD_KV.get((await grants())[0].name, "json");
    keyward.storage.break("KV", () => null);
    const early = await times(6, () => keyward.as(token).get("/books"));
    expect([outcomes(early), early[0].headers.get("retry-after")]).toEqual([{ "503 unavailable": 6 }, "30"]);
    keyward.storage.break("KV", () => grant);
    expect([await keyward.whoami(token), await keyward.whoami(token)]).toEqual(["200", "401 revoked_key"]);
  });
});
