import { expect, test, vi } from "vitest";
import { DAY } from "../../../src/base/time.ts";
import { times } from "../../support/client.ts";
import { advanceClock } from "../../support/worker/keyward.ts";
import { addCustomer, adminKey, badgeAfter, edit, signedIn, spend, start, textOf } from "./support.ts";

const DAILY = { limit: 10, period: "day" };

test("a key is spent from the call that uses up its own quota until the quota resets", async () => {
  const keyward = start();
  const key = await keyward.createKey({ name: "Metered", quota: DAILY });
  const badges = async () => {
    const tab = await signedIn(keyward);
    return [badgeAfter(await tab.get("/keys"), "Metered"), badgeAfter(await tab.get(`/keys/${key.id}`), "Metered")];
  };
  await spend(keyward, key, 9);
  expect(await badges()).toEqual(["good active", "good active"]);
  await spend(keyward, key, 1);
  expect(await badges()).toEqual(["bad spent", "bad spent"]);
  advanceClock(DAY);
  expect(await badges()).toEqual(["good active", "good active"]);
});

test("a key that never made a call is spent with its organization, until that buys credits", async () => {
  const keyward = start();
  const { id, key } = await addCustomer(keyward, "Northwind");
  await keyward.createKey({ name: "Idle", organizationId: id });
  const tab = await signedIn(keyward);
  const badge = async () => badgeAfter(await tab.get("/keys"), "Idle");
  await spend(keyward, key, 100);
  expect(await badge()).toBe("bad spent");
  await keyward.succeed("post", `/keyward/organizations/${id}/credits`, { amount: 5, reference: "a" });
  expect(await badge()).toBe("good active");
  await keyward.succeed("patch", `/admin/organizations/${id}`, { enabled: false });
  expect(await badge()).toBe("plain paused");
});

test("a key is paused while its owner is inactive", async () => {
  const keyward = start();
  const owner = await keyward.succeed("post", "/profiles", { name: "Leaver", role: "Consumer" });
  const { id, key } = await keyward.createKey({ name: "Theirs", ownerId: owner.id });
  const tab = await signedIn(keyward);
  const shown = async () => [
    badgeAfter(await tab.get("/keys"), "Theirs"),
    badgeAfter(await tab.get(`/keys/${id}`), "Theirs"),
    await keyward.whoami(key),
  ];
  expect(await shown()).toEqual(["good active", "good active", "200"]);
  await keyward.succeed("patch", `/profiles/${owner.id}`, { status: "inactive" });
  expect(await shown()).toEqual(["plain paused", "plain paused", "401 inactive_owner"]);
});

test.for([
  [6.9, "warn expiring"],
  [7.1, "good active"],
])("a key that expires in %d days is %s", async ([days, badge]) => {
  const keyward = start();
  await keyward.createKey({ name: "Dated", expiresAt: new Date(Date.now() + days * DAY).toISOString() });
  expect(badgeAfter(await (await signedIn(keyward)).get("/keys"), "Dated")).toBe(badge);
});

test("a key is not green while its quota is hidden from the viewer, or cannot be read", async () => {
  const keyward = start();
  const { key } = await addCustomer(keyward, "Northwind");
  await spend(keyward, key, 100);
  const limited = await signedIn(keyward, await adminKey(keyward, ["Admin.ApiKeys.View"]));
  expect(badgeAfter(await limited.get("/keys"), "Northwind key")).toBe("plain active");
  expect(textOf(await limited.get(`/keys/${key.id}`))).not.toContain("of 100");

  const tab = await signedIn(keyward);
  vi.spyOn(console, "error").mockImplementation(() => {});
  keyward.storage.break("DO", (proceed, { subject }) =>
    subject.startsWith("organization:") ? Promise.reject(new Error("down")) : proceed(),
  );
  expect(badgeAfter(await tab.get("/keys"), "Northwind key")).toBe("plain active");
});

test("no page makes the first call to a key's or an organization's object", async () => {
  const keyward = start();
  const { id, key } = await addCustomer(keyward, "Northwind", { quota: DAILY });
  const tab = await signedIn(keyward);
  const pages = ["/keys", `/keys/${key.id}`, "/organizations", `/organizations/${id}`, `/usage?organizationId=${id}`];
  const objectsCalled = async () => {
    keyward.storage.clear();
    for (const path of pages) expect((await tab.get(path)).status, path).toBe(200);
    const subjects = keyward.storage.calls.map(({ subject }) => subject);
    return [`key:${key.id}`, `organization:${id}`].filter((name) => subjects.includes(name));
  };
  expect(await objectsCalled()).toEqual([]);
  await spend(keyward, key, 1);
  expect(await objectsCalled()).toHaveLength(2);
});

test("a page of 12 keys in use takes as many D1 queries as a page of one", async () => {
  const keyward = start({ CACHE_LEASE_MS: "0" });
  await addCustomer(keyward, "Northwind");
  await times(12, async (index) => {
    const { id } = await keyward.succeed("post", "/admin/organizations", { name: `No. ${index}`, planId: "pro" });
    await spend(keyward, await keyward.createKey({ organizationId: id, quota: DAILY }), 10);
  });
  const tab = await signedIn(keyward);
  const open = async (path) => {
    keyward.storage.clear();
    const { text } = await tab.get(path);
    const reads = keyward.storage.calls.filter(({ statements }) => statements?.[0].sql.startsWith("select"));
    return { queries: reads.length, spent: text.match(/>spent</g).length };
  };
  // The first also reads what a new isolate needs.
  await open("/keys");
  const { queries } = await open("/keys?limit=1");
  expect(await open("/keys")).toEqual({ queries, spent: 12 });
  expect(queries).toBeLessThan(15);
});

test("a limit above the address's is warned of until the key is trusted", async () => {
  const keyward = start();
  const tab = await signedIn(keyward);
  const created = await edit(tab, "/keys/new", { name: "Busy", "rateLimit.limit": "5000" });
  expect(textOf(created)).toContain("each address gets only 1000");
  const [{ id }] = (await keyward.succeed("get", "/admin/api-keys")).items;
  expect(textOf(await tab.get(`/keys/${id}`))).toContain("each address gets only 1000");
  await edit(tab, `/keys/${id}/edit`, { trusted: "true" });
  expect(textOf(await tab.get(`/keys/${id}`))).not.toContain("each address gets only");
  expect(await keyward.succeed("get", `/admin/api-keys/${id}`)).toMatchObject({ trusted: true });
});

test("without Admin.Security.Edit, trust can be taken away but not given", async () => {
  const keyward = start();
  const { id } = await keyward.createKey({ trusted: true });
  const tab = await signedIn(keyward, await adminKey(keyward, ["Admin.ApiKeys.View", "Admin.ApiKeys.Edit"]));
  const path = `/keys/${id}/edit`;
  expect((await tab.get(path)).text).toContain('name="trusted"');
  expect((await edit(tab, path, { trusted: undefined })).status).toBe(303);
  expect((await tab.get(path)).text).not.toContain('name="trusted"');
  expect((await edit(tab, path, { trusted: "true" })).status).toBe(403);
  expect(await keyward.succeed("get", `/admin/api-keys/${id}`)).toMatchObject({ trusted: false });
});
