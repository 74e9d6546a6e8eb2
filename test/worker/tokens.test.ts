import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, it, vi } from "vitest";
import { MASTER_KEY } from "../secrets.ts";
import { outcomes, times } from "../support.ts";
import { advanceClock, startKeyward } from "./support/keyward.ts";
import { bindings } from "./support/runtime.ts";
import { never } from "./support/storage-tap.ts";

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

  it("are right whichever way KV lags", async () => {
    const keyward = startKeyward();
    const token = await mint(keyward);
    const grant = await bindings.KEYWARD_KV.get((await grants())[0].name, "json");
    keyward.storage.break("KV", () => null);
    const early = await times(6, () => keyward.as(token).get("/books"));
    expect([outcomes(early), early[0].headers.get("retry-after")]).toEqual([{ "503 unavailable": 6 }, "2"]);
    keyward.storage.break("KV", () => grant);
    expect([await keyward.whoami(token), await keyward.whoami(token)]).toEqual(["200", "401 revoked_key"]);
  });
});

describe("JWTs", () => {
  const JWT_SECRET = "a-shared-jwt-secret-0123456789abcdef";
  const PARTIES = { JWT_ISSUER: "https://id.example.com", JWT_AUDIENCE: "keyward" };
  const now = () => Math.floor(Date.now() / 1000);
  const claims = (more) => ({ iss: PARTIES.JWT_ISSUER, aud: "keyward", sub: "pat", exp: now() + 600, ...more });
  const sign = (more, secret = JWT_SECRET, alg = "HS256") =>
    new SignJWT(claims(more)).setProtectedHeader({ alg }).sign(new TextEncoder().encode(secret));

  async function withProfile(settings = { JWT_SECRET }) {
    const keyward = startKeyward({ ...PARTIES, ...settings });
    const profile = await keyward.succeed("post", "/profiles", {
      name: "Pat",
      role: "Curator",
      externalId: "pat",
      grants: ["a"],
    });
    const bearing = async (token, path = "/keyward/whoami", options = {}) =>
      keyward.call(path, { ...options, headers: { authorization: `bearer ${await token}` } });
    return { ...keyward, profile, bearing };
  }

  it("act as the profile as it is now, ahead of any key, and never reach the upstream", async () => {
    const { bearing, profile, succeed, upstream } = await withProfile();
    const token = await sign({ iat: now() + 2, nbf: now() + 2 });
    const who = async () => (await bearing(token, undefined, { key: MASTER_KEY })).body;
    expect(await who()).toEqual({
      keyId: null,
      role: "Curator",
      scopes: ["a"],
      ownerId: profile.id,
      organizationId: null,
    });
    await bearing(token, "/books");
    expect(upstream.requests[0].headers.get("authorization")).toBeNull();
    await succeed("put", "/admin/roles/Curator", { scopes: ["b"] });
    expect((await who()).scopes).toEqual(["a", "b"]);
    await succeed("patch", `/profiles/${profile.id}`, { role: "Administrator" });
    expect((await bearing(token, "/api-keys", { method: "POST" })).status).toBe(200);
    await succeed("patch", `/profiles/${profile.id}`, { status: "inactive" });
    expect((await who()).code).toBe("inactive_owner");
  });

  it.each([
    ["expired", () => sign({ exp: now() - 61 }), "401 expired_key", "200"],
    ["expired within the skew", () => sign({ exp: now() - 30 }), "200", "200"],
    ["without expiry", () => sign({ exp: undefined }), "401 invalid_key", "200"],
    ["not yet valid", () => sign({ nbf: now() + 120 }), "401 invalid_key", "200"],
    ["for another audience", () => sign({ aud: "other" }), "401 invalid_key", "200"],
    ["from another issuer", () => sign({ iss: "other" }), "401 invalid_key", "200"],
    ["for nobody", () => sign({ sub: "nobody" }), "401 invalid_key", "200"],
    ["wrongly signed", () => sign({}, "x".repeat(40)), "401 invalid_key", "403 ip_banned"],
    ["signed with another algorithm", () => sign({}, JWT_SECRET, "HS512"), "401 invalid_key", "403 ip_banned"],
    ["unsigned", () => new UnsecuredJWT(claims()).encode(), "401 invalid_key", "403 ip_banned"],
  ])("%s, with no fall-back to a good key", async (_, token, outcome, afterwards) => {
    const { bearing, whoami } = await withProfile();
    expect(outcomes(await times(5, () => bearing(token(), undefined, { key: MASTER_KEY })))).toEqual({ [outcome]: 5 });
    expect(await whoami(MASTER_KEY)).toBe(afterwards);
  });

  it("belong to the upstream when JWT is not configured", async () => {
    const keyward = startKeyward();
    const authorization = `Bearer ${await sign()}`;
    await keyward.admin.get("/books", undefined, { authorization });
    expect(keyward.upstream.requests[0].headers.get("authorization")).toBe(authorization);
  });

  it("are checked against a JWKS, whose faults are a 503 and no strike", async () => {
    const { publicKey, privateKey } = await generateKeyPair("ES256");
    const jwks = { keys: [{ ...(await exportJWK(publicKey)), kid: "one" }] };
    const signAs = (key) => new SignJWT(claims()).setProtectedHeader({ alg: "ES256", kid: "one" }).sign(key);
    const jwksAddress = vi.spyOn(globalThis, "fetch");
    const { bearing } = await withProfile({ JWT_JWKS_URL: "https://id.example.com/jwks", STORAGE_TIMEOUT_MS: "1500" });

    const faults = [
      () => Promise.reject(new Error("down")),
      never,
      async () => new Response("", { status: 500 }),
      async () => Response.json({}),
    ];
    for (const fault of faults) {
      jwksAddress.mockImplementation(fault);
      expect(outcomes(await times(6, () => bearing(signAs(privateKey))))).toEqual({ "503 unavailable": 6 });
    }
    jwksAddress.mockImplementation(async () => Response.json(jwks));
    expect((await bearing(signAs(privateKey))).body.role).toBe("Curator");
    expect((await bearing(signAs((await generateKeyPair("ES256")).privateKey))).outcome).toBe("401 invalid_key");
    expect((await bearing(sign({}, JSON.stringify(jwks.keys[0])))).outcome).toBe("401 invalid_key");
  });
});
