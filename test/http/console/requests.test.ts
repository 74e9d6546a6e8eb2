import { describe, expect, it, vi } from "vitest";
import { customerOn } from "../../support/customers.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, dumpD1 } from "../../support/worker/keyward.ts";
import { adminKey, BASE, linkOf, signedIn, signIn, start, textOf, visitor } from "./support.ts";

const idOf = ({ headers }) => headers.get("x-request-id");
const search = (tab, text) => tab.get(`/search?${new URLSearchParams({ q: text })}`);
const leadsTo = async (tab, text) => (await search(tab, text)).headers.get("location")?.slice(BASE.length);

async function shop() {
  const keyward = start();
  await keyward.setPolicy([{ path: "/*", role: "Curator" }]);
  const acme = await customerOn(keyward, {}, { name: "Étoile checkout" });
  const refused = await keyward.as(acme.key, "192.0.2.5").get("/orders/7");
  return { keyward, acme, requestId: idOf(refused), tab: await signedIn(keyward) };
}

describe("the search box", () => {
  it("goes straight to one hit, and lists several", async () => {
    const { acme, requestId, tab } = await shop();
    await acme.edit({ externalId: "cus_42" });
    const [key, organization] = [`/keys/${acme.keyId}`, `/organizations/${acme.id}`];
    const expected = [
      ...[acme.key, `Bearer ${acme.key}`, acme.key.slice(0, 10), acme.keyId, "étoile", "CHECKOUT"].map((q) => [q, key]),
      ...[" acme ", "cus_42", acme.id].map((q) => [q, organization]),
      [requestId.toUpperCase(), `/requests/${requestId}`],
      ["2001:DB8::0:1", "/requests?ip=2001%3Adb8%3A%3A1"],
    ];
    for (const [text, path] of expected) expect(await leadsTo(tab, text), text).toBe(path);
    await acme.addKey({ name: "<b>Acme</b> staging" });
    const page = await search(tab, "acme");
    expect(textOf(page)).toMatch(/Organizations .* Acme Pro cus_42 Keys .*&lt;b&gt;Acme/);
  });

  it("never echoes, logs or stores what may be a secret, signed in or not", async () => {
    const { keyward, acme, tab } = await shop();
    const logged = ["debug", "info", "warn", "error"].map((level) => vi.spyOn(console, level));
    const unknown = `kw_${"A".repeat(12)}_${"b".repeat(49)}`;
    const secrets = [acme.key, unknown, MASTER_KEY, "hunter2-imported"];
    const seen = [];
    for (const secret of secrets) {
      for (const reader of [tab, visitor(keyward)]) {
        const { text, headers } = await search(reader, secret);
        seen.push(text, ...headers);
      }
    }
    await keyward.succeed("get", "/keyward/requests");
    const all = JSON.stringify([seen, await dumpD1(), logged.map(({ mock }) => mock.calls)]);
    for (const secret of secrets) expect(all).not.toContain(secret.slice(-16));
  });

  it.each(["", "\0", "%", "x".repeat(5000)])("finds nothing, with no fault, for input %#", async (text) => {
    const page = await search((await shop()).tab, text);
    expect([page.status, textOf(page)]).toEqual([200, expect.stringMatching(/Nothing matches|Type in the box/)]);
  });

  it("finds only what the caller's scopes and organization allow", async () => {
    const { keyward, acme, requestId } = await shop();
    const other = await keyward.succeed("post", "/admin/organizations", { name: "Other" });
    const scopes = ["Admin.ApiKeys.View", "Admin.Organizations.View", "Admin.Security.View"];
    const tenant = await keyward.createKey({ role: "Administrator", scopes, organizationId: other.id });
    for (const key of [tenant.key, await adminKey(keyward, ["Admin.Settings.View"])]) {
      const tab = await signedIn(keyward, key);
      for (const text of [acme.key, "étoile", "checkout", "acme", acme.id, requestId]) {
        const page = await search(tab, text);
        expect([page.status, /Étoile|Acme|orders/.test(page.text)], text).toEqual([200, false]);
      }
      expect((await tab.get(`/requests/${requestId}`)).text).not.toContain("/orders/7");
    }
  });
});

describe("a request's page", () => {
  it("says why it failed, and links to its key, its customer, its address and the remedy", async () => {
    const { keyward, acme, requestId, tab } = await shop();
    const page = await tab.get(`/requests/${requestId}`);
    expect(textOf(page)).toMatch(/GET \/orders\/7 .* not permitted .* This needs the Curator role\./);
    expect(
      ["Étoile checkout", "Acme", "192.0.2.5", "See this path&#39;s rule"].map((label) => linkOf(page, label)),
    ).toEqual([
      `/keys/${acme.keyId}`,
      `/organizations/${acme.id}`,
      "/requests?ip=192.0.2.5",
      "/policy?method=GET&path=%2Forders%2F7",
    ]);

    const narrow = await signedIn(keyward, await adminKey(keyward, ["Admin.Security.View"]));
    for (const path of [`/requests/${requestId}`, "/requests"]) {
      const text = textOf(await narrow.get(path));
      expect([text.includes(acme.keyId), /Étoile|Acme|Edit the key/.test(text)]).toEqual([true, false]);
    }
  });

  it("says why the log may lack one", async () => {
    const { keyward, requestId, tab } = await shop();
    const allowed = idOf(await keyward.call("/health"));
    expect(textOf(await tab.get(`/requests/${allowed}`))).toContain("Keyward may have allowed it");
    expect(textOf(await tab.get("/requests/nonsense"))).toContain("not the id of a request");
    advanceClock(8 * 86_400_000);
    const page = await (await signedIn(keyward)).get(`/requests/${requestId}`);
    expect([page.status, textOf(page)]).toEqual([404, expect.stringContaining("kept for 7 days")]);
  });
});

it("logs a refused sign-in with its reason, but no page that was shown", async () => {
  const keyward = start({ REQUEST_LOG: "all" });
  await visitor(keyward).get("/keys");
  await signIn(keyward, "a wrong key");
  const tab = await signedIn(keyward);
  await tab.get("/keys");
  await tab.get("/keys/missing");
  expect((await keyward.succeed("get", "/keyward/requests")).items).toMatchObject([
    { path: `${BASE}/keys/missing`, code: "not_found", detail: "No key has this id." },
    { path: `${BASE}/sign-in`, code: "invalid_key" },
  ]);
});

it("lands on the overview, which guides until a client's key has been used", async () => {
  const keyward = start();
  expect((await signIn(keyward, MASTER_KEY)).headers.get("location")).toBe(BASE);
  const tab = await signedIn(keyward, await adminKey(keyward, ["Admin.ApiKeys.View", "Admin.Security.View"]));
  const { key } = await keyward.createKey();
  expect(textOf(await tab.get(""))).toContain("Create your first key Done");
  await keyward.whoami(key);
  const text = textOf(await tab.get(""));
  expect([text.includes("Get started"), text.includes("Requests 1 ")]).toEqual([false, true]);
});
