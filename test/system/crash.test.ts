import { expect, it } from "vitest";
import { times } from "../support/client.ts";
import { deploy, killRuntime, scratchFolder } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

const SETTINGS = { CACHE_LEASE_MS: "0", MAX_FAILED_AUTH_ATTEMPTS: "2", RATE_LIMITING_ENABLED: "false" };

/** Each makes one change and gives what must hold from then on: [key, address, outcome]. */
const CHANGES = {
  async key(keyward) {
    return [(await keyward.createKey()).key, undefined, "200"];
  },
  async revocation(keyward) {
    const { id, key } = await keyward.createKey();
    await keyward.succeed("delete", `/admin/api-keys/${id}`);
    return [key, undefined, "401 revoked_key"];
  },
  async "manual ban"(keyward, ip) {
    await keyward.succeed("post", "/admin/security/bans", { ip });
    return [MASTER_KEY, ip, "403 ip_banned"];
  },
  async "automatic ban"(keyward, ip) {
    expect(await times(2, () => keyward.whoami("wrong", ip))).toEqual(["401 invalid_key", "401 invalid_key"]);
    return [MASTER_KEY, ip, "403 ip_banned"];
  },
  async "spent token"(keyward) {
    const token = (await keyward.succeed("post", "/api/admin/auth/ephemeral-master-key")).ephemeralMasterKey;
    expect(await keyward.whoami(token)).toBe("200");
    return [token, undefined, "401 revoked_key"];
  },
};

it("keeps every acknowledged change through three kills in the middle of writes", async () => {
  const storage = scratchFolder();
  const acknowledged = [];
  let addresses = 0;
  for (const changesBeforeKill of [20, 47, 81]) {
    const keyward = await deploy(SETTINGS, { storage });
    let killed = false;
    const writers = Object.entries(CHANGES).map(async ([kind, change]) => {
      while (!killed) {
        addresses++;
        const fact = await change(keyward, `10.0.${addresses >> 8}.${addresses & 255}`).catch((error) => {
          if (!killed) throw error;
        });
        if (fact) acknowledged.push({ kind, fact });
        if (!killed && acknowledged.length >= changesBeforeKill) {
          killed = true;
          killRuntime();
        }
      }
    });
    await Promise.all(writers);
    await keyward.stop();
  }

  const keyward = await deploy(SETTINGS, { storage });
  expect(new Set(acknowledged.map(({ kind }) => kind))).toEqual(new Set(Object.keys(CHANGES)));
  for (const {
    kind,
    fact: [key, ip, outcome],
  } of acknowledged)
    expect(await keyward.whoami(key, ip), kind).toBe(outcome);

  // Nothing was left half done: every key has its audit row, and every ban reaches the list.
  const total = async (path) => (await keyward.succeed("get", path)).total;
  expect(await total("/admin/audit?action=key.create")).toBe(await total("/admin/api-keys"));
  expect(await total("/admin/audit?action=key.revoke")).toBe(await total("/admin/api-keys?status=revoked"));
  const banned = acknowledged.filter(({ kind }) => kind.endsWith("ban")).map(({ fact }) => fact[1]);
  const listed = async () => (await keyward.succeed("get", "/admin/security/bans?limit=200")).items.map(({ ip }) => ip);
  await expect.poll(listed, { timeout: 30_000, interval: 500 }).toEqual(expect.arrayContaining(banned));
});
