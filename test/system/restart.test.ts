import { expect, it } from "vitest";
import { outcomes, times } from "../support/client.ts";
import { deploy, scratchFolder } from "../support/node/deployment.ts";

it("keeps keys, a ban, a lifted ban, a full window, a quota and a spent token across a restart", async () => {
  const storage = scratchFolder();
  const settings = { RATE_LIMIT_MAX_REQUESTS: "20", CACHE_LEASE_MS: "100" };
  const [banned, lifted, busy] = ["192.0.2.1", "192.0.2.2", "192.0.2.3"];

  const before = await deploy(settings, { storage });
  const { key } = await before.createKey();
  const metered = await before.createKey({ quota: { limit: 1, period: "total" } });
  const token = (await before.succeed("post", "/api/admin/auth/ephemeral-master-key")).ephemeralMasterKey;
  for (const ip of [banned, lifted]) await times(5, () => before.whoami("wrong", ip));
  await before.succeed("delete", `/admin/security/bans/${lifted}`);
  expect(outcomes(await times(20, () => before.as(key, busy).get("/keyward/whoami")))).toEqual({ 200: 20 });
  expect([await before.whoami(metered.key), await before.whoami(token)]).toEqual(["200", "200"]);
  await before.stop();

  const after = await deploy(settings, { storage });
  expect(await after.whoami(key)).toBe("200");
  expect(await after.whoami(key, banned)).toBe("403 ip_banned");
  expect(await after.whoami(key, busy)).toBe("429 rate_limited");
  expect(await after.whoami(metered.key)).toBe("429 quota_exceeded");
  expect(await after.whoami(token)).toBe("401 revoked_key");
  // Four more guesses would pass the threshold if the old strikes had come back.
  await times(4, () => after.whoami("wrong", lifted));
  expect(await after.whoami(key, lifted)).toBe("200");
});
