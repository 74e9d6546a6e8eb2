import { describe, expect, it } from "vitest";
import { times } from "../../support/client.ts";
import { dumpD1, queryD1, startKeyward } from "../../support/worker/keyward.ts";

const lastHeaders = ({ upstream }) => Object.fromEntries(upstream.requests.at(-1).headers);

describe("provider configs", () => {
  const TOKEN = "Bearer paid-weather-token-123";
  const CONFIG = "/admin/provider-configs/weather/token";

  async function injecting() {
    const keyward = startKeyward();
    expect((await keyward.admin.put(CONFIG, { value: `${TOKEN}\n`, isSecret: true })).status).toBe(204);
    await keyward.setPolicy([
      { path: "/weather/*", role: "Consumer", inject: { Authorization: "weather/token" } },
      { path: "/*" },
    ]);
    return keyward;
  }

  it("keeps a secret unreadable in D1 and masked in replies, and injects it on its rule only", async () => {
    const keyward = await injecting();
    await keyward.succeed("put", "/admin/provider-configs/weather/units", { value: "metric", isSecret: false });
    expect((await keyward.succeed("get", "/admin/provider-configs/weather")).items).toMatchObject([
      { name: "token", value: "********", isSecret: true },
      { name: "units", value: "metric", isSecret: false },
    ]);
    const dump = await dumpD1();
    for (const spelling of ["paid-weather", btoa(TOKEN).slice(0, 20)]) expect(dump).not.toContain(spelling);

    await keyward.admin.get("/weather/oslo", undefined, { authorization: "Basic the-guests-own" });
    expect(lastHeaders(keyward).authorization).toBe(TOKEN);
    await keyward.admin.get("/books");
    expect(lastHeaders(keyward).authorization).toBeUndefined();
  });

  it("injects 3 MB of the largest secrets, and refuses a policy or a value that would pass 4 MB", async () => {
    const keyward = startKeyward({ CACHE_LEASE_MS: "0" });
    const largest = { value: "s".repeat(8192) };
    await keyward.succeed("put", CONFIG, largest);
    await queryD1(`with recursive series(n) as (select 1 union all select n + 1 from series where n < 400)
      insert into provider_configs select 'many', 'n' || n, value, 1, 0 from series, provider_configs`);
    const policyWith = async (count) => ({
      rules: [
        { path: "/weather", inject: { Authorization: "weather/token", "X-Later": "weather/later" } },
        ...(await times(count, (index) => ({ path: `/${index}`, inject: { Authorization: `many/n${index + 1}` } }))),
      ],
    });
    await keyward.succeed("put", "/admin/provider-configs/weather/later", { value: "short" });
    await keyward.succeed("put", "/admin/policy", await policyWith(381));
    expect((await startKeyward().admin.get("/weather")).status).toBe(200);
    for (const [path, body] of [
      ["/admin/policy", await policyWith(400)],
      ["/admin/provider-configs/weather/later", { value: "€".repeat(8192) }],
    ]) {
      expect((await keyward.admin.put(path, body)).body).toMatchObject({
        status: 400,
        detail: expect.stringContaining("4 MB"),
      });
    }
  });

  it("refuses the mask as a value, and a secret with no SECRETS_KEY", async () => {
    expect((await startKeyward().admin.put(CONFIG, { value: "********", isSecret: true })).status).toBe(400);
    const { body } = await startKeyward({ SECRETS_KEY: undefined }).admin.put(CONFIG, { value: TOKEN, isSecret: true });
    expect([body.code, body.detail]).toEqual(["invalid_request", expect.stringContaining("SECRETS_KEY")]);
  });

  it("forwards nothing when the config is gone, or is another's ciphertext", async () => {
    const keyward = await injecting();
    await keyward.succeed("put", "/admin/provider-configs/billing/token", { value: "other" });
    await queryD1(
      "update provider_configs set value = (select value from provider_configs where provider = 'billing')",
    );
    const restarted = startKeyward();
    expect((await restarted.admin.get("/weather")).outcome).toBe("503 misconfigured");
    await restarted.succeed("delete", CONFIG);
    expect((await restarted.admin.get("/weather")).body.detail).toContain("weather/token, which does not exist");
    expect(restarted.upstream.requests).toEqual([]);
  });

  it("moves to a new SECRETS_KEY", async () => {
    const { env } = await injecting();
    const renewed = { SECRETS_KEY: "a-new-secrets-key-0123456789" };
    const injected = async (keyward) =>
      (await keyward.admin.get("/weather")).status === 200 ? lastHeaders(keyward).authorization : "refused";
    expect(await injected(startKeyward(renewed))).toBe("refused");
    expect(await startKeyward(renewed).succeed("post", "/keyward/secrets/reencrypt")).toEqual({
      reencrypted: 0,
      unreadable: ["weather/token"],
    });

    const during = startKeyward({ ...renewed, SECRETS_KEY_PREVIOUS: env.SECRETS_KEY });
    expect(await injected(during)).toBe(TOKEN);
    expect(await during.succeed("post", "/keyward/secrets/reencrypt")).toEqual({ reencrypted: 1, unreadable: [] });
    expect(await injected(startKeyward(renewed))).toBe(TOKEN);
  });
});
