import { expect, test } from "vitest";
import { deployWithUpstream, expectText, field, follow, press, signedInPage } from "./support/browser.ts";

async function openAt(section) {
  const keyward = await deployWithUpstream({ CACHE_LEASE_MS: "40" });
  const page = await signedInPage(keyward);
  await follow(page, section);
  return { keyward, page, items: async (path) => (await keyward.succeed("get", path)).items };
}

test("an IP rule is added, tested, edited and deleted, and a lock-out needs a second yes", async () => {
  const { page, items } = await openAt("IP rules");
  await follow(page, "Add rule");
  await field(page, "Address or range").fill("192.0.2.9/24");
  await press(page, "Save");
  await field(page, "Address").fill("::ffff:192.0.2.1");
  await press(page, "Test");
  await expectText(page.getByRole("status")).toBe("192.0.2.1 is blocked. It is covered by the deny rule 192.0.2.0/24.");
  await field(page, "Address").fill("192.0.2");
  await press(page, "Test");
  await expectText(page.locator(".error")).toContain("is not an IP address");

  await follow(page, "Edit 192.0.2.0/24");
  await field(page, "Enabled").uncheck();
  await press(page, "Save");
  expect(await items("/admin/ip-rules")).toMatchObject([{ cidr: "192.0.2.0/24", enabled: false }]);
  await follow(page, "Delete 192.0.2.0/24");
  await press(page, "Delete rule");
  await expectText(page.locator("main")).toContain("No stored rules");

  await follow(page, "Add rule");
  await field(page, "Address or range").fill("127.0.0.0/8");
  await press(page, "Save");
  await expectText(page.getByRole("alert")).toBe("This would shut out your own address, 127.0.0.1.");
  expect(await items("/admin/ip-rules")).toEqual([]);
  await page.getByRole("checkbox", { name: "Go ahead" }).check();
  await press(page, "Save");
  await expectText(page.getByRole("heading")).toBe("This address is not allowed");
});

test("an IPv6 address is banned by hand and lifted", async () => {
  const { page, items } = await openAt("Security");
  await follow(page, "Ban an address");
  await field(page, "Address").fill("2001:db8::1");
  await field(page, "Reason").fill("Scraping");
  await press(page, "Ban");
  expect(await items("/admin/security/bans")).toMatchObject([{ ip: "2001:db8::/64", reason: "Scraping" }]);
  await press(page, "Lift the ban on 2001:db8::/64");
  expect(await items("/admin/security/bans")).toEqual([]);
});

test("a profile's effective scopes follow its role, grants and denies", async () => {
  const { page, items } = await openAt("Roles");
  await follow(page, "Edit Curator");
  await field(page, "Other scopes").fill("orders.read orders.write");
  await press(page, "Save");

  await follow(page, "Profiles");
  await follow(page, "Add profile");
  await field(page, "Name").fill("Commerce");
  await field(page, "Role").selectOption("Curator");
  await field(page, "Other grants").fill("invoices.read");
  await press(page, "Save");
  await follow(page, "Edit Commerce");
  await page.getByRole("group", { name: "Denies" }).getByLabel("orders.write").check();
  await press(page, "Save");
  const scopes = page.getByRole("row", { name: "Commerce" }).getByRole("listitem");
  expect(await scopes.allInnerTexts()).toEqual(["invoices.read", "orders.read"]);

  await follow(page, "Delete Commerce");
  await press(page, "Delete profile");
  expect(await items("/profiles")).toMatchObject([{ id: "owner" }]);
});

test("an organization is added, renamed and deleted", async () => {
  const { page, items } = await openAt("Organizations");
  await follow(page, "Add organization");
  await field(page, "Name").fill("Northwind");
  await press(page, "Save");
  await follow(page, "Edit");
  await field(page, "Name").fill("Contoso");
  await press(page, "Save");
  await expectText(page.locator("h1")).toBe("Contoso");
  await follow(page, "Delete");
  await press(page, "Delete organization");
  expect(await items("/admin/organizations")).toEqual([]);
});

test("a provider secret reaches the upstream and never a page", async () => {
  const { keyward, page, items } = await openAt("Provider configs");
  await follow(page, "Add config");
  await field(page, "Provider").fill("weather");
  await field(page, "Name").fill("token");
  await field(page, "Value").fill("a-paid-credential");
  await press(page, "Save");
  await expectText(page.getByRole("table")).toContain("********");
  expect(await page.content()).not.toContain("a-paid-credential");

  await keyward.setPolicy([{ path: "/*", public: true, inject: { "X-Token": "weather/token" } }]);
  await keyward.call("/forecast");
  expect(keyward.upstreamSaw.at(-1)["x-token"]).toBe("a-paid-credential");

  await follow(page, "Delete weather/token");
  await press(page, "Delete config");
  expect(await items("/admin/provider-configs")).toEqual([]);
});
