import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, it, vi } from "vitest";
import { outcomes, times } from "../../support/client.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { startKeyward } from "../../support/worker/keyward.ts";
import { never } from "../../support/worker/storage-tap.ts";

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
    ["for nobody", () => sign({ sub: "nobody" }), "401 invalid_key", "200"],
    ["wrongly signed", () => sign({}, "x".repeat(40)), "401 invalid_key", "403 ip_banned"],
    ["signed with another algorithm", () => sign({}, JWT_SECRET, "HS512"), "401 invalid_key", "403 ip_banned"],
    ["unsigned", () => new UnsecuredJWT(claims()).encode(), "401 invalid_key", "403 ip_banned"],
  ])("%s, with no fall-back to a good key", async (_, token, outcome, afterwards) => {
    const { bearing, whoami } = await withProfile();
    expect(outcomes(await times(5, () => bearing(token(), undefined, { key: MASTER_KEY })))).toEqual({ [outcome]: 5 });
    expect(await whoami(MASTER_KEY)).toBe(afterwards);
  });

  it("from another issuer are the upstream's: a key decides, and without one they are no strike", async () => {
    const { bearing, upstream, whoami, createKey } = await withProfile();
    const { id, key } = await createKey();
    const [token, long] = [await sign({ iss: "other" }), await sign({ iss: "other", groups: "g".repeat(5000) })];
    for (const foreign of [token, long]) {
      expect((await bearing(foreign, "/books", { key })).status).toBe(200);
      const { headers } = upstream.requests.at(-1);
      expect([headers.get("authorization"), headers.get("x-keyward-key-id")]).toEqual([`bearer ${foreign}`, id]);
    }
    expect(outcomes(await times(6, () => bearing(token)))).toEqual({ "401 invalid_key": 6 });
    expect(await whoami(MASTER_KEY)).toBe("200");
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
