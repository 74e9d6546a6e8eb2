import { expect, test } from "vitest";
import { SECRETS } from "../../support/secrets.ts";
import { adminKey, BASE, signedIn, start, textOf } from "./support.ts";

test("a key is revoked by its value, which no page sends back", async () => {
  const keyward = start();
  const { id, key } = await keyward.createKey();
  const tab = await signedIn(keyward);
  const unknown = await tab.post("/keys/revoke", { secret: "not-a-key-of-ours" });
  expect([unknown.status, textOf(unknown)]).toEqual([404, expect.stringContaining("No key has this value")]);
  expect(unknown.text).not.toContain("not-a-key-of-ours");
  const revoked = await tab.post("/keys/revoke", { secret: ` ${key}\n` });
  expect(revoked.headers.get("location")).toBe(`${BASE}/keys/${id}?done=revoked`);
  expect(await keyward.whoami(key)).toBe("401 revoked_key");
});

test("a caller who may only revoke is told so on a page that it may see", async () => {
  const keyward = start();
  const tab = await signedIn(keyward, await adminKey(keyward, ["Admin.ApiKeys.Revoke"]));
  const { headers } = await tab.post("/keys/revoke", { secret: (await keyward.createKey()).key });
  expect(textOf(await tab.get(headers.get("location").slice(BASE.length)))).toContain("The key is revoked");
});

test("re-encrypting names the secrets that it cannot open, and moves those that it can", async () => {
  await start().succeed("put", "/admin/provider-configs/weather/token", { value: "a-paid-credential" });
  const reencrypt = async (settings) => {
    const tab = await signedIn(start({ SECRETS_KEY: "n".repeat(64), ...settings }));
    return textOf(await tab.post("/provider-configs/reencrypt"));
  };
  expect(await reencrypt()).toMatch(/Neither key opens 1 secret\..*weather\/token/);
  expect(await reencrypt({ SECRETS_KEY_PREVIOUS: SECRETS.SECRETS_KEY })).toContain("Re-encrypted 1 secret. Every");
  expect(await reencrypt()).toContain("Re-encrypted 0 secrets. Every");
});
