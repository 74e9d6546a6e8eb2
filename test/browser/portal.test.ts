// The portal as a customer meets it. With SCREENSHOTS set to a folder, a picture of each page is saved there.
import { expect, test } from "vitest";
import { customerOn, MONTHLY } from "../support/customers.ts";
import { serveOnLoopback } from "../support/node/deployment.ts";
import { PORTAL, targetOf } from "../support/portal.ts";
import { deployWithUpstream, expectText, field, follow, openBrowser, press } from "./support/browser.ts";
import { APPEARANCES, inspector } from "./support/inspect.ts";
import { fillWithSamples } from "./support/sample.ts";

const BRAND = { PORTAL_NAME: "Skylark Weather", PORTAL_COLOR: "#0b5d4b", CACHE_LEASE_MS: "0" };

/** The operator's site, whose /manage redirects to a fresh portal link. */
async function operatorSite(keyward, organizationId) {
  const { origin } = await serveOnLoopback(async (request, response) => {
    if (request.url !== "/manage") return response.end("The operator's site");
    const { url } = await keyward.succeed("post", "/keyward/portal/sessions", { organizationId, returnUrl: origin });
    response.writeHead(303, { location: keyward.edgeOrigin + targetOf(url) }).end();
  });
  return origin;
}

async function enter(keyward, page, terms) {
  const { url } = await keyward.succeed("post", "/keyward/portal/sessions", terms);
  await page.goto(targetOf(url));
  await press(page, "Continue");
}

/** From the operator's site and back: makes a key, uses it, renames it, rotates it and revokes it. */
async function journey(keyward, page, organizationId, inspect) {
  const site = await operatorSite(keyward, organizationId);
  const sent = [];
  page.on("request", (request) => sent.push(request));
  const main = page.getByRole("main");
  const call = async (key) => (await keyward.as(key).get("/weather/oslo")).outcome;
  const shownSecret = () => page.locator(".secret code").innerText();

  // Ports do not make sites differ, but a visit that a blank page begins is cross-site.
  await page.setContent(`<a href="${site}/manage">Manage keys</a>`);
  await follow(page, "Manage keys");
  const link = page.url();
  await inspect("link");
  await press(page, "Continue");
  await expectText(main).toMatch(/units used this month/);
  await inspect("home");

  await follow(page, "Create key");
  await field(page, "Name").fill("Laptop");
  await inspect("create");
  await press(page, "Create key");
  const first = await shownSecret();
  await inspect("created");
  expect(await call(first)).toBe("200");
  await follow(page, "Done");
  await expectText(page.getByRole("table", { name: "Usage by key" })).toMatch(/Laptop\D+1\D+1/);

  await follow(page, "Rename Laptop");
  await field(page, "Name").fill("x");
  await press(page, "Save");
  await inspect("rename");
  await field(page, "Name").fill("Production");
  await press(page, "Save");

  await follow(page, "Rotate Production");
  await inspect("rotate");
  await press(page, "Rotate key");
  const second = await shownSecret();
  expect([await call(first), await call(second)]).toEqual(["200", "200"]);
  await follow(page, "Done");

  await follow(page, "Revoke Production");
  await inspect("revoke");
  await press(page, "Revoke key");
  await expectText(page.getByRole("status")).toContain("The key is revoked");
  expect([await call(first), await call(second)]).toEqual(["401 revoked_key", "401 revoked_key"]);
  await page.goto(`${PORTAL}/failures`);
  await expectText(main).toContain("401 revoked_key");
  await inspect("failures");

  await page.goto(link);
  await inspect("used-link");
  await follow(page, "Already opened it in this browser? Continue");
  await press(page, "Sign out");
  await inspect("signed-out");
  await follow(page, "← Return to Skylark Weather");
  expect(page.url()).toBe(`${site}/`);
  expect((await page.goto(PORTAL)).status()).toBe(401);

  // Asked for only here, since a question about a later request would fail unheard when the browser closes.
  const headers = await Promise.all(sent.map((request) => request.allHeaders()));
  expect(headers.map((all) => all["sec-fetch-site"])).toContain("cross-site");
  expect(headers.map(({ referer }) => referer).join()).not.toContain("token");
}

test.for(Object.keys(APPEARANCES))(
  "a customer follows a link and manages a key, and every page passes axe: %s",
  { timeout: 300_000 },
  async (appearance) => {
    const keyward = await deployWithUpstream(BRAND);
    const { organizations } = await fillWithSamples(keyward);
    const page = await openBrowser(keyward, APPEARANCES[appearance]);
    const { inspect, faults } = inspector(page, `portal-${appearance}`);
    await journey(keyward, page, organizations[0].id, inspect);
    for (const [name, index] of Object.entries({ unlimited: 1, spent: 2, prepaid: 3, long: 4, "no-plan": 6 })) {
      await enter(keyward, page, { organizationId: organizations[index].id, readOnly: name === "prepaid" });
      await inspect(name);
    }
    expect(faults).toEqual([]);
  },
);

test("the same works without scripts", async () => {
  const keyward = await deployWithUpstream(BRAND);
  const { id } = await customerOn(keyward, { quota: MONTHLY(100) });
  await journey(keyward, await openBrowser(keyward, { javaScriptEnabled: false }), id, async () => {});
});

test.for(["#fff", "#ffd400", "#000"])("the colour %s passes axe in light and dark", async (color) => {
  const keyward = await deployWithUpstream({ PORTAL_COLOR: color, CACHE_LEASE_MS: "0" });
  const { id: organizationId, key } = await customerOn(keyward, { quota: MONTHLY(100) });
  await keyward.as(key).get("/books");
  const page = await openBrowser(keyward);
  await enter(keyward, page, { organizationId, returnUrl: "https://example.com/account" });
  const { inspect, faults } = inspector(page, `portal-${color.slice(1)}`);
  for (const colorScheme of ["light", "dark"]) {
    await page.emulateMedia({ colorScheme });
    await inspect(colorScheme);
  }
  expect(faults).toEqual([]);
});
