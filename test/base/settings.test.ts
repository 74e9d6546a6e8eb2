import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { localOnlySettings, readSettings, SETTING_NAMES } from "../../src/base/settings.ts";
import { outcomes, sha256, times } from "../support/client.ts";
import { anyText, check } from "../support/properties.ts";
import { MASTER_KEY, SECRETS } from "../support/secrets.ts";
import { startKeyward } from "../support/worker/keyward.ts";
import { bindings } from "../support/worker/runtime.ts";

const saltedDigest = (key) => sha256(SECRETS.ENCRYPTION_SALT + key);

describe("settings", () => {
  it.each([
    [{ ENCRYPTION_SALT: undefined }, "ENCRYPTION_SALT"],
    [{ ENCRYPTION_SALT: " \n" }, "ENCRYPTION_SALT"],
    [{ ENCRYPTION_SALT: "too-short" }, "ENCRYPTION_SALT"],
    [{ MASTER_KEY: undefined }, "ADMIN_API_KEY_SHA256 or MASTER_KEY"],
    [{ MASTER_KEY: "short-and-secret" }, "MASTER_KEY"],
    [{ MASTER_KEY: "change-me-to-a-long-random-secret-value" }, "MASTER_KEY"],
    [{ ADMIN_API_KEY_SHA256: "abc123" }, "ADMIN_API_KEY_SHA256"],
    [{ ENVIRONMENT: "developmnet" }, "ENVIRONMENT"],
    [{ IP_FILTER_MODE: "restrictiv" }, "IP_FILTER_MODE"],
    [{ IP_FILTER_BLACKLIST: "192.0.2.1, 10.1.2/32" }, "IP_FILTER_BLACKLIST entry 2"],
    [{ IP_BANNING_ENABLED: "ture" }, "IP_BANNING_ENABLED"],
    [{ RATE_LIMIT_MAX_REQUESTS: "6O" }, "RATE_LIMIT_MAX_REQUESTS"],
    [{ CORS_ALLOWED_ORIGINS: "https://*.org" }, "CORS_ALLOWED_ORIGINS"],
    [{ CORS_ALLOWED_ORIGINS: "https://app*.example.com" }, "CORS_ALLOWED_ORIGINS"],
    [{ UPSTREAM_URL: "origin.example.com" }, "UPSTREAM_URL"],
    [{ UPSTREAMS: "https://origin.example.com" }, "UPSTREAMS entry 1"],
    [{ UPSTREAMS: "a=https://a.example, b=https://user:pass@b.example" }, "UPSTREAMS entry 2"],
    [{ UPSTREAMS: "a=https://a.example, a=https://b.example" }, "UPSTREAMS must not use a name twice"],
    [{ UPSTREAMS: "a=UNBOUND" }, "UPSTREAMS entry 1 names no service binding"],
    [{ UPSTREAMS: "a=KEYWARD_DB" }, "UPSTREAMS entry 1 names no service binding"],
    [{ DAILY_WRITE_BUDGET: "-1" }, "DAILY_WRITE_BUDGET"],
    [{ CONDUIT_ADMIN_IP_FILTER_MODE: "closed" }, "CONDUIT_ADMIN_IP_FILTER_MODE"],
    [{ ADMIN_HOSTNAME: "https://admin.example.com" }, "ADMIN_HOSTNAME"],
    [{ JWT_SECRET: "z".repeat(32) }, "JWT_ISSUER"],
    [{ KEYWARD_KV: undefined }, "KEYWARD_KV"],
  ])("%j serves nothing, and names the setting but not its value", async (settings, named) => {
    const keyward = startKeyward(settings);
    for (const path of ["/health", "/keyward/whoami", "/books"]) {
      const { outcome, body, text, headers } = await keyward.call(path, { key: MASTER_KEY });
      expect(outcome).toBe("503 misconfigured");
      expect(body.detail).toContain(named);
      expect(headers.get("x-content-type-options")).toBe("nosniff");
      const [value] = Object.values(settings);
      if (value?.trim()) expect(text).not.toContain(value === "restrictiv" ? '"restrictiv"' : value);
    }
    expect(keyward.upstream.requests).toEqual([]);
  });

  it("takes pasted secrets, either bootstrap setting, and any case", async () => {
    const other = "a second bootstrap key";
    const keyward = startKeyward({
      MASTER_KEY: `${MASTER_KEY}\n`,
      ADMIN_API_KEY_SHA256: ` ${saltedDigest(other).toUpperCase()}\r\n`,
      IP_FILTER_MODE: "Permissive",
      RATE_LIMITING_ENABLED: "TRUE",
      RATE_LIMIT_MAX_REQUESTS: 10,
      UPSTREAM_URL: "",
    });
    expect([await keyward.whoami(MASTER_KEY), await keyward.whoami(other)]).toEqual(["200", "200"]);
    expect(await keyward.whoami(saltedDigest(other))).toBe("401 invalid_key");
  });

  it("answers misconfigured under a changed salt, bans nobody, and recovers with the old one", async () => {
    const { key } = await startKeyward().createKey();
    const changed = startKeyward({ ENCRYPTION_SALT: "another-salt-0123456789" });
    expect(outcomes(await times(8, () => changed.as(key).get("/books")))).toEqual({ "503 misconfigured": 8 });
    expect((await changed.call("/health")).body.detail).toContain("ENCRYPTION_SALT");
    expect(await startKeyward().whoami(key)).toBe("200");
  });

  it("retires the old bootstrap key and its unspent ephemeral keys when the setting changes", async () => {
    const before = startKeyward();
    const { key } = await before.createKey();
    const { ephemeralMasterKey } = await before.succeed("post", "/api/admin/auth/ephemeral-master-key");
    const after = startKeyward({ MASTER_KEY: `${MASTER_KEY}-new` });
    for (let use = 0; use < 6; use++) expect(await after.whoami(MASTER_KEY)).toBe("401 revoked_key");
    expect(await after.whoami(ephemeralMasterKey)).toBe("401 revoked_key");
    expect([await after.whoami(`${MASTER_KEY}-new`), await after.whoami(key)]).toEqual(["200", "200"]);
  });
});

const { KEYWARD_DB, KEYWARD_KV, KEYWARD_LIMITER, KEYWARD_FEED } = bindings;
const sound = { KEYWARD_DB, KEYWARD_KV, KEYWARD_LIMITER, KEYWARD_FEED, ...SECRETS };

it("the write budget is a whole number from 0, or unset", () => {
  const budgets = ["", "0", 50_000].map((DAILY_WRITE_BUDGET) => readSettings({ ...sound, DAILY_WRITE_BUDGET }));
  expect(budgets.map(({ dailyWriteBudget }) => dailyWriteBudget)).toEqual([undefined, 0, 50_000]);
});

describe("Conduit's names", () => {
  it.each(["CONDUIT_ADMIN_", "CONDUIT_"])("with %s close the gate, unless our own name has a value", async (prefix) => {
    const closed = { [`${prefix}IP_FILTER_MODE`]: "restrictive" };
    expect(await startKeyward({ ...closed, IP_FILTER_MODE: " " }).whoami(MASTER_KEY)).toBe("403 ip_blocked");
    expect(await startKeyward({ ...closed, IP_FILTER_MODE: "permissive" }).whoami(MASTER_KEY)).toBe("200");
  });

  it("give the bootstrap key", async () => {
    const keyward = startKeyward({ MASTER_KEY: undefined, CONDUIT_API_TO_API_BACKEND_AUTH_KEY: MASTER_KEY });
    expect(await keyward.whoami(MASTER_KEY)).toBe("200");
  });
});

it.each([
  [{ UPSTREAM_URL: "http://192.0.2.1:8080" }, [/^UPSTREAM_URL names a bare IP/]],
  [{ UPSTREAMS: "a=https://a.example b=http://[2001:db8::1]" }, [/^"b" in UPSTREAMS names a bare IP/]],
  [{ UPSTREAM_URL: "http://localhost:3000" }, [/^UPSTREAM_URL names this machine/]],
  [{ JWT_JWKS_URL: "https://id.acme.workers.dev/jwks", JWT_ISSUER: "i", JWT_AUDIENCE: "a" }, [/^JWT_JWKS_URL .*1042/]],
  [{ UPSTREAM_URL: "http://192.0.2.1", UPSTREAM: { fetch() {} } }, []],
  [{ UPSTREAM_URL: "https://origin.example.com" }, []],
])("%j starts, and what only works locally is named", (settings, expected) => {
  expect(localOnlySettings(readSettings({ ...sound, ...settings }))).toEqual(
    expected.map((text) => expect.stringMatching(text)),
  );
});

describe("any text as a setting", () => {
  const gate = ({ development, ipFilter, rateLimiting, bans }) => [
    development,
    ipFilter.enabled,
    rateLimiting,
    bans.enabled,
  ];

  it("is named without its value, or leaves the gate as it was", async () => {
    await check(fc.constantFrom(...SETTING_NAMES), fc.oneof(anyText, fc.string(), fc.webUrl()), (name, text) => {
      const value = `${text}-marker`;
      let settings = null;
      try {
        settings = readSettings({ ...sound, [name]: value });
      } catch (error) {
        expect(error.refusal).toMatchObject({
          code: "misconfigured",
          detail: expect.stringContaining(name.replace(/^JWT_.*/, "JWT_")),
        });
        expect(error.refusal.detail).not.toContain("marker");
      }
      if (settings) expect(gate(settings)).toEqual(gate(readSettings(sound)));
    });
  });
});
