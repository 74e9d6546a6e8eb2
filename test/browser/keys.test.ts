import { expect, test } from "vitest";
import { CLIENT_IP } from "../support/client.ts";
import {
  deployWithUpstream,
  expectText,
  field,
  follow,
  openBrowser,
  press,
  signedInPage,
  signIn,
} from "./support/browser.ts";
import { EXPORT_FILE } from "./support/sample.ts";

const listKeys = async (keyward) => (await keyward.succeed("get", "/admin/api-keys")).items;
const callGateway = async (keyward, key) => (await keyward.as(key, CLIENT_IP).get("/books")).outcome;

async function keysPage(...signInWith) {
  const page = await signedInPage(...signInWith);
  await page.goto("keys");
  return page;
}

test("an operator signs in, makes a key, sees it used through the gateway, and revokes it", async () => {
  const keyward = await deployWithUpstream();
  const organization = await keyward.succeed("post", "/admin/organizations", { name: "Northwind" });
  const page = await openBrowser(keyward, { permissions: ["clipboard-read", "clipboard-write"] });
  await page.goto("/admin/api-keys");
  await signIn(page);
  await expectText(page.locator("main")).toContain("No keys yet");

  await follow(page, "Create key");
  await field(page, "Name").fill("Storefront");
  await field(page, "Role").selectOption("Curator");
  await field(page, "Organization").selectOption("Northwind");
  await field(page, "Other scopes").fill("orders.write, orders.read");
  await press(page, "Create key");
  await page.getByRole("button", { name: "Copy" }).click();
  await page.getByRole("button", { name: "Copied" }).waitFor();
  const key = await page.evaluate(() => navigator.clipboard.readText());

  expect([await callGateway(keyward, key), await callGateway(keyward, key)]).toEqual(["200", "200"]);
  expect(keyward.upstreamSaw[0]).toMatchObject({
    "x-keyward-role": "Curator",
    "x-keyward-scopes": "orders.read,orders.write",
    "x-keyward-organization": organization.id,
  });

  await page.reload();
  expect(await page.content()).not.toContain(key);
  expect(await listKeys(keyward)).toHaveLength(1);
  await page.getByRole("img", { name: "Allowed: 2, Refused: 0" }).waitFor();

  await follow(page, "Revoke");
  await press(page, "Revoke key");
  expect(await callGateway(keyward, key)).toBe("401 revoked_key");
  await expectText(page.getByRole("table", { name: "Changes to this key" })).toMatch(/key\.revoke[\s\S]*key\.create/);
});

test("a second press while a form is on its way sends nothing", async () => {
  const keyward = await deployWithUpstream();
  const page = await keysPage(keyward);
  await follow(page, "Create key");
  await field(page, "Name").fill("Pressed twice");
  const presses = await page.evaluate(() => {
    const form = document.querySelector("main form");
    const seen = [];
    addEventListener("submit", (event) => {
      seen.push({ sent: !event.defaultPrevented, busy: form.ariaBusy });
      event.preventDefault();
    });
    form.requestSubmit();
    form.requestSubmit();
    return seen;
  });
  expect(presses).toEqual([
    { sent: true, busy: "true" },
    { sent: false, busy: "true" },
  ]);
});

test("with scripts off, reloading the shown-once panel makes no second key", async () => {
  const keyward = await deployWithUpstream();
  const page = await keysPage(keyward, undefined, { javaScriptEnabled: false });
  await follow(page, "Create key");
  await field(page, "Name").fill("Made once");
  await press(page, "Create key");
  await page.reload();
  await expectText(page.getByRole("status")).toContain("nothing new was made");
  expect(await listKeys(keyward)).toHaveLength(1);
});

test("dates are chosen and shown in the browser's zone", async () => {
  const keyward = await deployWithUpstream();
  const page = await keysPage(keyward, undefined, { timezoneId: "America/Phoenix" });
  await follow(page, "Create key");
  await field(page, "Name").fill("Dated");
  await field(page, "Expires").fill("2090-06-15");
  await press(page, "Create key");
  await follow(page, "Done");
  expect((await listKeys(keyward))[0].expiresAt).toBe("2090-06-16T06:59:59.999Z");
  await expectText(page.locator("dl")).toContain("15 Jun 2090, 23:59");
});

test("a refused edit keeps what was typed, and a save changes only what was altered", async () => {
  const keyward = await deployWithUpstream();
  const { key: _, ...before } = await keyward.createKey({
    description: "Two\nlines",
    scopes: ["orders.read", "Keys.Verify"],
    expiresAt: "2090-01-01T12:34:56Z",
    rateLimit: { limit: 5, windowSeconds: 10 },
    meta: { plan: "pro" },
  });
  const page = await keysPage(keyward);
  await page.goto(`keys/${before.id}/edit`);
  await keyward.succeed("patch", `/admin/api-keys/${before.id}`, { enabled: false });
  await field(page, "Name").fill("Renamed");
  await field(page, "Allowed addresses").fill("192.168.5.9/17\n10.1.2/32");
  await press(page, "Save");

  await expectText(page.locator(".error")).toContain('"10.1.2/32" is not an IP address');
  expect(await page.evaluate(() => document.activeElement.name)).toBe("allowedIps");
  expect(await field(page, "Name").inputValue()).toBe("Renamed");
  expect(await field(page, "Allowed addresses").inputValue()).toBe("192.168.5.9/17\n10.1.2/32");

  await field(page, "Allowed addresses").fill("192.168.5.9/17");
  await press(page, "Save");
  expect(await listKeys(keyward)).toEqual([
    { ...before, name: "Renamed", allowedIps: ["192.168.0.0/17"], enabled: false, status: "disabled" },
  ]);
});

test("the list searches, filters, sorts and pages", async () => {
  const keyward = await deployWithUpstream();
  for (const name of ["beta shop", "Alpha shop", "gamma shop", "other"]) await keyward.createKey({ name });
  await keyward.createKey({ name: "paused shop", enabled: false });
  const page = await keysPage(keyward);
  const names = () => page.locator("td .name").allInnerTexts();
  await field(page, "Search").fill("SHOP");
  await field(page, "Status").selectOption("active");
  await press(page, "Apply");
  expect(await names()).toEqual(["gamma shop", "Alpha shop", "beta shop"]);

  await page.goto(`${page.url()}&limit=2`);
  await follow(page, /^Name/);
  expect(await names()).toEqual(["Alpha shop", "beta shop"]);
  await follow(page, "Next page");
  expect(await names()).toEqual(["gamma shop"]);
  await follow(page, "Previous page");
  expect(await names()).toEqual(["Alpha shop", "beta shop"]);
});

test("on a phone with scripts off, the list is on the first screen, and the menu and the filters open over it", async () => {
  const keyward = await deployWithUpstream();
  for (const name of ["Storefront", "Warehouse"]) await keyward.createKey({ name });
  const phone = { viewport: { width: 375, height: 740 }, isMobile: true, javaScriptEnabled: false };
  const page = await signedInPage(keyward, undefined, phone);
  expect(await page.getByRole("navigation", { name: "Console" }).isVisible()).toBe(false);
  await page.getByRole("button", { name: "Menu" }).click();
  await follow(page, "Keys");
  expect((await page.getByRole("link", { name: "Warehouse" }).boundingBox()).y).toBeLessThan(370);

  await page.getByRole("button", { name: "Filters" }).click();
  await field(page, "Search").fill("store");
  await press(page, "Apply");
  expect(await page.locator("td .name").allInnerTexts()).toEqual(["Storefront"]);
  await page.getByRole("button", { name: "Filters (1)" }).waitFor();
});

test("of a key pasted into the search box, only the prefix leaves the page", async () => {
  const keyward = await deployWithUpstream();
  const { key, prefix } = await keyward.createKey();
  const page = await keysPage(keyward);
  await field(page, "Search the console").fill(key);
  const [request] = await Promise.all([page.waitForRequest(/\/search/), page.keyboard.press("Enter")]);
  expect(new URL(request.url()).search).toBe(`?q=${prefix}`);
});

test("rotating the signed-in key still shows its new secret", async () => {
  const keyward = await deployWithUpstream();
  const old = await keyward.createKey({ role: "Administrator" });
  const page = await keysPage(keyward, old.key);
  await page.goto(`keys/${old.id}/rotate`);
  await press(page, "Rotate key");
  const renewed = await page.locator("#issued-key").innerText();
  expect([await keyward.whoami(old.key), await keyward.whoami(renewed)]).toEqual(["401 revoked_key", "200"]);
});

test("revoking every key needs the typed phrase", async () => {
  const keyward = await deployWithUpstream();
  const { key } = await keyward.createKey();
  const page = await keysPage(keyward);
  await follow(page, "Revoke all");
  await page.getByRole("textbox").fill("yes");
  await press(page, "Revoke all keys");
  expect(await keyward.whoami(key)).toBe("200");
  await page.getByRole("textbox").fill("revoke all");
  await press(page, "Revoke all keys");
  await expectText(page.getByRole("status")).toBe("Keys revoked: 1.");
  expect(await keyward.whoami(key)).toBe("401 revoked_key");
});

test("an import is previewed, then saved as previewed", async () => {
  const keyward = await deployWithUpstream();
  const page = await keysPage(keyward);
  await follow(page, "Import");
  await field(page, "Export file").setInputFiles(EXPORT_FILE);
  await press(page, "Preview");
  await expectText(page.locator("main")).toMatch(/2 to import, 0 already present[\s\S]*predates roles[\s\S]*Kiosk/);
  expect(await listKeys(keyward)).toEqual([]);

  await field(page, "Encoding").fill("no-such-encoding");
  await press(page, "Import 2 keys");
  await expectText(page.getByRole("status")).toBe("Keys imported: 2.");
  expect(await callGateway(keyward, "old key Kiosk")).toBe("200");
});

test("an import that needs an option goes on without choosing the file again", async () => {
  const keyward = await deployWithUpstream();
  const page = await keysPage(keyward);
  await follow(page, "Import");
  const buffer = Buffer.from(`Name;KeyHash;ExpiresAt\r\nCaf\xe9;${"a".repeat(64)};01/02/2090\r\n`, "latin1");
  await field(page, "Export file").setInputFiles({ ...EXPORT_FILE, buffer });
  await press(page, "Preview");
  await expectText(page.locator(".error")).toMatch(/row 2, column ExpiresAt/i);

  await field(page, "Date order").selectOption("dmy");
  await field(page, "Default role").selectOption("Curator");
  await press(page, "Preview");
  await press(page, "Import 1 key");
  expect(await listKeys(keyward)).toMatchObject([
    { name: "Café", role: "Curator", expiresAt: expect.stringMatching(/^2090-02-01/) },
  ]);
});
