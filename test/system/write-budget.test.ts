// The replica and the feed's object write on their own, so only a whole deployment shows that they keep to the budget.
import { expect, it } from "vitest";
import { outcomes, times } from "../support/client.ts";
import { deploy } from "../support/node/deployment.ts";

it("with a budget of 0, a flood writes nothing, its bans still hold, and a key can be revoked", async () => {
  const keyward = await deploy({ DAILY_WRITE_BUDGET: "0" });
  const { id, key } = await keyward.createKey();
  const guess = (address) => keyward.call("/keyward/whoami", { key: "wrong", ip: `192.0.2.${address}` });
  expect(await keyward.whoami(key)).toBe("200");
  await times(3, (address) => times(5, () => guess(address)));
  expect(outcomes(await times(3, guess))).toEqual({ "403 ip_banned": 3 });
  await keyward.succeed("get", "/admin/security/summary");
  await expect.poll(() => keyward.logs.join()).toContain("write_budget_spent");

  await keyward.succeed("delete", `/admin/api-keys/${id}`);
  expect(await keyward.whoami(key)).toBe("401 revoked_key");
  const database = await keyward.miniflare.getD1Database("KEYWARD_DB", "keyward");
  const tables = ["key_usage", "security_counts", "bans"];
  const counts = tables.map((table) => database.prepare(`select count(*) as count from ${table}`).first("count"));
  expect(await Promise.all(counts)).toEqual([0, 0, 0]);
});
