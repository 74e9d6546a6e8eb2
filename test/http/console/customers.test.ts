import { describe, expect, test } from "vitest";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { queryD1 } from "../../support/worker/keyward.ts";
import {
  addCustomer,
  adminKey,
  badgeAfter,
  edit,
  linkOf,
  PRO,
  signedIn,
  spend,
  start,
  textOf,
  visitor,
} from "./support.ts";

const headingsOf = ({ text }) => [...text.matchAll(/<h2>([^<]+)/g)].map(([, heading]) => heading);

describe("plans", () => {
  test("adding one never replaces another", async () => {
    const keyward = start();
    await keyward.succeed("put", "/keyward/plans/pro", PRO);
    const reply = await edit(await signedIn(keyward), "/plans/new", {
      id: "pro",
      name: "Other",
      "rateLimit.limit": "1",
    });
    expect([reply.status, textOf(reply)]).toEqual([400, expect.stringContaining("another plan has this id")]);
    expect(await keyward.succeed("get", "/keyward/plans/pro")).toMatchObject(PRO);
  });

  /** Makes a change between the form's last read and its transaction. */
  function justBeforeSaving({ storage }, change) {
    storage.intercept = async ({ statements }, proceed) => {
      if (statements?.some(({ sql }) => sql.startsWith('insert into "plans"'))) {
        storage.mend();
        await change();
      }
      return proceed();
    };
  }

  test("nor one that is added at the same moment", async () => {
    const keyward = start();
    const tab = await signedIn(keyward);
    justBeforeSaving(keyward, () => keyward.succeed("put", "/keyward/plans/pro", PRO));
    const reply = await edit(tab, "/plans/new", { id: "pro", name: "Other", "rateLimit.limit": "1" });
    expect([reply.status, textOf(reply)]).toEqual([400, expect.stringContaining("another plan has this id")]);
    expect(await keyward.succeed("get", "/keyward/plans/pro")).toMatchObject(PRO);
  });

  test("an edit keeps a change made at the same moment, and brings no deleted plan back", async () => {
    const keyward = start();
    await keyward.succeed("put", "/keyward/plans/pro", PRO);
    const tab = await signedIn(keyward);
    justBeforeSaving(keyward, () => keyward.succeed("put", "/keyward/plans/pro", { ...PRO, maxKeys: 3 }));
    await edit(tab, "/plans/pro/edit", { name: "Plus" });
    expect(await keyward.succeed("get", "/keyward/plans/pro")).toMatchObject({ name: "Plus", maxKeys: 3 });

    justBeforeSaving(keyward, () => keyward.succeed("delete", "/keyward/plans/pro"));
    expect((await edit(tab, "/plans/pro/edit", { name: "Premium" })).status).toBe(404);
    expect((await keyward.succeed("get", "/keyward/plans")).items).toEqual([]);
  });

  test("an edit keeps what someone else changed meanwhile", async () => {
    const keyward = start();
    await keyward.succeed("put", "/keyward/plans/pro", PRO);
    const tab = await signedIn(keyward);
    const opened = await tab.get("/plans/pro/edit");
    await keyward.succeed("put", "/keyward/plans/pro", { ...PRO, maxKeys: 3 });
    await edit({ ...tab, get: async () => opened }, "/plans/pro/edit", { "quota.limit": "0" });
    expect(textOf(await tab.get("/plans"))).toContain("Pro pro 6,000 a minute Prepaid only 3 0");
  });

  test("one that is in use is counted, and cannot be deleted", async () => {
    const keyward = start();
    await addCustomer(keyward, "Northwind");
    const tab = await signedIn(keyward);
    expect(textOf(await tab.get("/plans"))).toContain("100 units a month Any 1 on Pro");
    expect((await tab.post("/plans/pro/delete")).status).toBe(409);
  });
});

describe("a customer", () => {
  test("has a page that is current, and a row in the list once it has reported", async () => {
    const keyward = start();
    const { id, key } = await addCustomer(keyward, "Northwind");
    await keyward.succeed("post", "/admin/organizations", { name: "Planless" });
    await spend(keyward, key, 100);
    const tab = await signedIn(keyward);
    expect(textOf(await tab.get(`/organizations/${id}`))).toMatch(
      /being refused.*100 of 100 units used this month.*1 Requests.*100 Units/,
    );
    const list = await tab.get("/organizations?planId=pro");
    expect(badgeAfter(list, "Northwind")).toBe("bad spent");
    expect(textOf(list)).toMatch(/100 of 100 100%.*Showing 1 of 1/);
  });

  test("gets its credits once, however often the form is sent", async () => {
    const keyward = start();
    const { id } = await addCustomer(keyward, "Northwind");
    const tab = await signedIn(keyward);
    const path = `/organizations/${id}/credits`;
    const opened = await tab.get(path);
    const add = async (from) => (await edit(from, path, { amount: "2500" })).headers.get("location");
    const sameForm = { ...tab, get: async () => opened };
    expect([await add(sameForm), await add(sameForm), await add(tab)].map((to) => to.split("count=")[1])).toEqual([
      "2500",
      "2500",
      "5000",
    ]);
  });

  test.for([
    [[], ["Quota", "Details"]],
    [["Admin.ApiKeys.View"], ["Quota", "Usage in the last 30 days", "Keys", "Details"]],
    [["Admin.Security.View"], ["Quota", "Recent failures", "Details", "History"]],
  ])("seen with the further scopes %j shows %j", async ([scopes, headings]) => {
    const keyward = start();
    const { id } = await addCustomer(keyward, "Northwind");
    const tab = await signedIn(keyward, await adminKey(keyward, ["Admin.Organizations.View", ...scopes]));
    expect(headingsOf(await tab.get(`/organizations/${id}`))).toEqual(headings);
  });

  test("with an administrator of its own sees no other, and can change only its name", async () => {
    const keyward = start();
    const other = await addCustomer(keyward, "Confidential");
    await spend(keyward, other.key, 7);
    const { id, key } = await addCustomer(keyward, "Northwind", { role: "Administrator", scopes: BUILT_IN_SCOPES });
    const tab = await signedIn(keyward, key.key);
    const pages = [
      ...[
        "/keys",
        "/keys/new",
        "/organizations",
        "/organizations/suggestions?search=Conf",
        `/organizations/${other.id}`,
      ],
      ...[
        "/usage",
        "/usage?groupBy=key",
        "/usage/export",
        `/usage?organizationId=${other.id}`,
        `/usage/export?organizationId=${other.id}`,
      ],
    ];
    for (const path of pages) expect((await tab.get(path)).text, path).not.toContain("Confidential");
    expect(textOf(await tab.get("/plans"))).toMatch(/Any 1 on Pro Showing/);
    expect(linkOf(await tab.get(`/organizations/${id}`), "Add credits")).toBeUndefined();

    expect((await edit(tab, `/organizations/${id}/credits`, { amount: "5" })).status).toBe(403);
    expect((await edit(tab, `/organizations/${id}/edit`, { "quota.limit": "999", "quota.period": "day" })).status).toBe(
      403,
    );
    expect((await edit(tab, `/organizations/${id}/edit`, { name: "Renamed" })).status).toBe(303);
    expect(await keyward.succeed("get", `/admin/organizations/${id}`)).toMatchObject({
      name: "Renamed",
      planId: "pro",
      enabled: true,
      quota: null,
    });
  });
});

test("a customer's own administrator can use the console with its quota spent, and is not billed for it", async () => {
  const keyward = start();
  const { id, key, bill } = await addCustomer(keyward, "Northwind", { role: "Administrator", scopes: BUILT_IN_SCOPES });
  await spend(keyward, key, 100);
  const tab = await signedIn(keyward, key.key);
  for (const path of [`/organizations/${id}`, "/keys/new"]) expect((await tab.get(path)).status).toBe(200);
  expect((await tab.post("/sign-out")).status).toBe(303);
  expect(await bill()).toEqual([1, 100]);
});

test("a key's failures are on its page and its organization's, and stay behind when it is moved", async () => {
  const keyward = start();
  const first = await addCustomer(keyward, "Northwind");
  const second = await addCustomer(keyward, "Contoso", { role: "Administrator", scopes: BUILT_IN_SCOPES });
  await spend(keyward, first.key, 100);
  await keyward.as(first.key.key).get("/books/7");
  await keyward.succeed("patch", `/admin/api-keys/${first.keyId}`, { organizationId: second.id });
  const [operator, tenant] = [await signedIn(keyward), await signedIn(keyward, second.key.key)];
  const failure = "GET /books/7 429 quota_exceeded The organization has used up";
  expect(textOf(await operator.get(`/keys/${first.keyId}`))).toContain(failure);
  expect(textOf(await operator.get(`/organizations/${first.id}`))).toContain(failure);
  expect(textOf(await operator.get(`/organizations/${second.id}`))).toContain("No failures");
  expect(textOf(await tenant.get(`/keys/${first.keyId}`))).toContain("No failures");
});

test("a customer's page, with every part shown, takes under half of the free plan's 50 D1 queries", async () => {
  const keyward = start();
  const { id, key } = await addCustomer(keyward, "Northwind", { quota: PRO.quota });
  await spend(keyward, key, 5);
  const { cookie } = await signedIn(keyward);
  const cold = start({ CACHE_LEASE_MS: "0" });
  expect(headingsOf(await visitor(cold, cookie).get(`/organizations/${id}`))).toHaveLength(6);
  expect(cold.storage.count("D1")).toBeLessThan(25);
});

test("a caller who may only view keys can make only a read-only portal link", async () => {
  const keyward = start();
  const { id } = await addCustomer(keyward, "Northwind");
  const tab = await signedIn(keyward, await adminKey(keyward, ["Admin.Organizations.View", "Admin.ApiKeys.View"]));
  const path = linkOf(await tab.get(`/organizations/${id}`), "Portal link");
  expect((await edit(tab, path, { readOnly: undefined })).status).toBe(403);
  expect(textOf(await edit(tab, path, {}))).toContain("https://api.example.com/keyward/portal/");
  const { items } = await keyward.succeed("get", "/admin/audit?action=organization.portal_link");
  expect(items).toMatchObject([{ target: id, details: { readOnly: true } }]);
});

describe("the usage page", () => {
  test("splits by key, and its file is the API's", async () => {
    const keyward = start();
    const { id, key } = await addCustomer(keyward, "Northwind");
    await spend(keyward, key, 42);
    const tab = await signedIn(keyward);
    const page = await tab.get("/usage?groupBy=key&organizationId=northwind");
    expect(textOf(page)).toContain("Northwind None Northwind key 1 42");
    const file = await tab.get(linkOf(page, "Export CSV"));
    expect(file.text).toContain(`${key.id},1,42`);
    expect(file.text).toBe(
      (await keyward.admin.get(`/keyward/usage?format=csv&groupBy=key&organizationId=${id}`)).text,
    );
  });

  test("lists organizations by name", async () => {
    const keyward = start();
    for (const name of ["Delta", "alpha", "Echo", "Charlie", "Bravo"]) await addCustomer(keyward, name);
    expect(textOf(await (await signedIn(keyward)).get("/usage"))).toMatch(/alpha.*Bravo.*Charlie.*Delta.*Echo/);
  });

  test.for([
    ["from=2030-02-01&to=2030-01-01", "must not be after"],
    ["to=tomorrow", "must be a date"],
    ["groupBy=week", "day"],
    ["organizationId=Nobody", "no organization has this name"],
  ])("with %s names the fault and offers no file", async ([query, fault]) => {
    const page = await (await signedIn(start())).get(`/usage?${query}`);
    expect(/<p class="error">([^<]*)/.exec(page.text)[1]).toContain(fault);
    expect(linkOf(page, "Export CSV")).toBeUndefined();
  });
});

test("among 10,000 organizations, one is picked by its name, id or external id, and never guessed", async () => {
  const keyward = start();
  const tab = await signedIn(keyward);
  await queryD1(
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < 10000)
     insert into organizations (id, name, external_id, created_at)
     select printf('org%09d', i), iif(i < 3, 'Twin', 'Customer ' || i), 'cus_' || i, i from n`,
  );
  expect((await tab.get("/keys/new")).text.length).toBeLessThan(20_000);
  expect((await tab.get("/organizations/suggestions?search=twin")).body).toEqual([
    "Twin (org000000001)",
    "Twin (org000000002)",
  ]);
  expect((await tab.get("/organizations/suggestions?search=Customer")).body).toHaveLength(20);

  keyward.storage.clear();
  expect((await tab.get("/keys?organizationId=org000009999")).text).toContain("Customer 9999 (org000009999)");
  expect(await keyward.storage.rowsRead()).toBeLessThan(300);

  const { id } = await keyward.createKey();
  const pick = async (organizationId) => {
    const { text } = await edit(tab, `/keys/${id}/edit`, { organizationId });
    return (
      /<p class="error">([^<]*)/.exec(text)?.[1] ??
      (await keyward.succeed("get", `/admin/api-keys/${id}`)).organizationId
    );
  };
  expect(await pick("customer 999")).toBe("org000000999");
  expect(await pick("cus_7")).toBe("org000000007");
  expect(await pick("org000000008")).toBe("org000000008");
  expect(await pick("Twin (org000000002)")).toBe("org000000002");
  expect((await tab.get(`/keys/${id}/edit`)).text).toContain('value="Twin (org000000002)"');
  expect(await pick("Twin")).toContain("more than one organization");
  expect(await pick("ustomer 10000")).toContain("no organization has this name");
  expect(await pick("")).toBeNull();
});
