import { expect, test } from "vitest";
import { AUDIT_ACTIONS } from "../../../src/domain/webhooks/event-types.ts";
import { queryD1 } from "../../support/worker/keyward.ts";
import { PRO, signedIn, start } from "./support.ts";

/** Each entry on a page as text, oldest first, with its values after the sentence. */
function entriesOn({ text }) {
  return [...text.matchAll(/<div class="entry">(.*?)<\/div>/gs)]
    .map(([, html]) =>
      html
        .replaceAll("<li>", " | ")
        .replace(/<[^>]+>/g, "")
        .replace(/\s+/g, " ")
        .trim(),
    )
    .reverse();
}

async function open() {
  const keyward = start({ CACHE_LEASE_MS: "0" });
  const { key } = await keyward.createKey({ name: "Ada", role: "Administrator" });
  const tab = await signedIn(keyward, key);
  const ada = async (method, path, body) => {
    const reply = await keyward.as(key)[method](path, body);
    expect(reply.status, reply.text).toBeLessThan(300);
    return reply.body;
  };
  return { keyward, tab, ada, read: async (query) => entriesOn(await tab.get(`/audit?${query}`)) };
}

let planted = 0;
const plant = (action, target, details) =>
  queryD1(
    "insert into audit_log (id, at, action, actor, actor_name, target, details) values (?1, ?1, ?2, 'bootstrap', 'Pat', ?3, ?4)",
    ++planted,
    action,
    target,
    JSON.stringify(details),
  );

test("plans, organizations and keys read with names, and with old and new values", async () => {
  const { tab, ada, read } = await open();
  await ada("put", "/keyward/plans/pro", PRO);
  await ada("put", "/keyward/plans/pro", { ...PRO, quota: { limit: 5000, period: "month" } });
  const { id: organizationId } = await ada("post", "/admin/organizations", { name: "Acme" });
  await ada("patch", `/admin/organizations/${organizationId}`, { name: "Acme Ltd", planId: "pro" });
  await ada("post", `/keyward/organizations/${organizationId}/credits`, { amount: 2500, reference: "pi_1" });
  const { id } = await ada("post", "/admin/api-keys", { name: "CI", scopes: ["Keys.Verify"] });
  await ada("patch", `/admin/api-keys/${id}`, { name: "CI", organizationId, scopes: [], expiresAt: "2099-01-31" });
  await ada("post", `/admin/api-keys/${id}/rotate`, { graceSeconds: 7200 });
  const ofKey = [
    "Ada created the key CI. | Role: Consumer | Scopes: Keys.Verify",
    "Ada changed the key CI. | Scopes: removed Keys.Verify | Organization: from none to Acme Ltd | Expires: from never to 31 Jan 2099, 23:59",
    "Ada rotated the key CI with a grace period of 2 hours.",
  ].map((entry) => entry.split(" | ").sort());
  const inAnyOrder = (entries) => entries.map((entry) => entry.split(" | ").sort());
  expect(inAnyOrder(entriesOn(await tab.get(`/keys/${id}`)))).toEqual(ofKey);

  await ada("delete", `/admin/organizations/${organizationId}`);
  expect(inAnyOrder(await read(`target=${id}`))).toEqual(ofKey);
  expect([...(await read("action=plan")), ...(await read("action=organization"))]).toEqual([
    "Ada created the plan Pro. | Rate limit: 6,000 a minute | Quota: 100 units a month",
    "Ada changed the plan Pro. | Quota: from 100 units a month to 5,000 units a month",
    "Ada created the organization Acme.",
    "Ada changed the organization Acme Ltd. | Name: from Acme to Acme Ltd | Plan: from none to Pro",
    "Ada added 2,500 credits to Acme Ltd. | Reference: pi_1",
    "Ada deleted the organization Acme Ltd and its 1 key.",
  ]);
});

test("profiles, roles, IP rules and the policy record what they replace", async () => {
  const { ada, read } = await open();
  const profile = await ada("post", "/profiles", { name: "Sam" });
  await ada("patch", `/profiles/${profile.id}`, { role: "Curator", status: "active" });
  await ada("put", "/admin/roles/Curator", { scopes: ["a", "b"] });
  await ada("put", "/admin/roles/Curator", { scopes: ["b", "c"] });
  const rule = await ada("post", "/admin/ip-rules", { action: "deny", cidr: "192.0.2.0/24" });
  await ada("patch", `/admin/ip-rules/${rule.id}`, { cidr: "192.0.2.0/25", description: "Scraper" });
  await ada("patch", `/admin/ip-rules/${rule.id}`, { enabled: false });
  await ada("put", "/admin/policy", { rules: [] });
  await ada("post", "/keyward/policy/versions/1/restore");
  expect((await read("")).slice(2)).toEqual([
    "Ada created the profile Sam. | Role: Consumer | Status: active",
    "Ada changed the profile Sam. | Role: from Consumer to Curator",
    "Ada changed the role Curator. | Scopes: added a, b",
    "Ada changed the role Curator. | Scopes: added c; removed a",
    "Ada added the deny rule for 192.0.2.0/24. | Enabled: yes",
    "Ada changed the IP rule for 192.0.2.0/25. | Range: from 192.0.2.0/24 to 192.0.2.0/25 | Description: from none to Scraper",
    "Ada changed the IP rule for 192.0.2.0/25. | Enabled: from yes to no",
    "Ada changed the policy. See what changed in version 2 | Rules: from 3 to 0",
    "Ada restored version 1 of the policy. See what changed in version 3 | Rules: from 0 to 3",
  ]);
});

test("an entry of 0.1.0 shows its new values, and an unknown action still reads", async () => {
  const { keyward, read } = await open();
  const { id } = await keyward.createKey({ name: "Kiosk" });
  await plant("key.update", id, { enabled: false, quota: null, meta: "changed", ownerId: "owner" });
  await plant("policy.update", "policy", { rules: 4, etag: "abc" });
  await plant("widget.tune", "w1", { topSpeed: 9, parts: { a: [1] }, previous: { topSpeed: 3 } });
  await plant("constructor", null, {});
  expect(await read("to=2000-01-01")).toEqual([
    "Pat changed the key Kiosk. | Enabled: no | Quota: none | Metadata: changed | Owner: Owner",
    "Pat changed the policy. | Rules: 4",
    "Pat did widget.tune to w1. | Top speed: from 3 to 9 | Parts: {&quot;a&quot;:[1]}",
    "Pat did constructor.",
  ]);
});

test("every action that is recorded has a sentence of its own", async () => {
  const { read } = await open();
  for (const action of AUDIT_ACTIONS) await plant(action, "it", {});
  const entries = await read("to=2000-01-01&limit=200");
  expect(entries).toHaveLength(AUDIT_ACTIONS.length);
  expect(entries.filter((entry) => / did |undefined|NaN/.test(entry))).toEqual([]);
  expect(new Set(entries).size).toBe(entries.length);
});

test("a webhook is named by its origin, never by its whole URL", async () => {
  const { ada, read } = await open();
  const { id } = await ada("post", "/keyward/webhooks", {
    url: "https://hooks.example.com/T0KEN",
    events: ["quota.low"],
  });
  await ada("patch", `/keyward/webhooks/${id}`, { enabled: false });
  expect(await read("action=webhook")).toEqual([
    "Ada added the webhook to https://hooks.example.com. | Events: quota.low | Enabled: yes",
    "Ada changed the webhook to https://hooks.example.com. | Enabled: from yes to no",
  ]);
});

test("a caller in an organization learns nothing of another, nor of plans, webhooks or backups", async () => {
  const keyward = start({ CACHE_LEASE_MS: "0" });
  const { succeed } = keyward;
  await succeed("put", "/keyward/plans/hidden", { ...PRO, name: "Secret deal" });
  const [ours, theirs] = [
    await succeed("post", "/admin/organizations", { name: "Acme" }),
    await succeed("post", "/admin/organizations", { name: "Secret rival", planId: "hidden" }),
  ];
  const admin = await keyward.createKey({ name: "Acme admin", role: "Administrator", organizationId: ours.id });
  const moved = await keyward.createKey({ name: "Moved", organizationId: theirs.id });
  await succeed("patch", `/admin/api-keys/${moved.id}`, { organizationId: ours.id });
  await succeed("post", `/keyward/organizations/${ours.id}/credits`, { amount: 1, reference: "ours" });
  await succeed("post", `/keyward/organizations/${theirs.id}/credits`, { amount: 1, reference: "Secret payment" });
  await succeed("post", "/keyward/portal/sessions", { organizationId: theirs.id });
  for (const action of ["webhook.create", "backup.create", "widget.tune", "plan.delete"])
    await plant(action, ours.id, { name: "Secret" });

  const tab = await signedIn(keyward, admin.key);
  const seen = (await keyward.as(admin.key).get("/admin/audit")).body.items.map(({ action }) => action).reverse();
  expect(seen).toEqual([
    "organization.create",
    "key.create",
    "key.create",
    "key.update",
    "organization.credits",
    "console.sign_in",
  ]);
  const ids = (await succeed("get", "/admin/audit")).items.map(({ id }) => id);
  const readBoth = async () => [await tab.get("/audit"), await tab.get(`/audit/entries?ids=${ids}`)];
  const whileThere = await readBoth();
  await succeed("delete", `/admin/organizations/${theirs.id}`);
  for (const page of [...whileThere, ...(await readBoth())]) {
    expect(entriesOn(page)).toHaveLength(seen.length);
    expect(entriesOn(page)).toContain(
      "Bootstrap key changed the key Moved. | Organization: from another organization to Acme",
    );
    expect(page.text).not.toContain("Secret");
  }
});
