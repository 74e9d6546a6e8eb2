// The overview, the request log and the search box. With SCREENSHOTS set to a folder, a picture of each page is saved there.
import { join } from "node:path";
import { expect, test } from "vitest";
import { times } from "../support/client.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { deployWithUpstream, expectText, field, follow, press, signedInPage } from "./support/browser.ts";
import { APPEARANCES, inspector } from "./support/inspect.ts";
import { fillWithSamples } from "./support/sample.ts";

async function search(page, text) {
  await field(page, "Search the console").fill(text);
  await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
}

/** Switched off, so that nothing is sent. No route writes the past. */
async function addFailingWebhook(keyward) {
  const database = await keyward.miniflare.getD1Database("KEYWARD_DB", "keyward");
  await database.exec(
    `insert into webhooks (id, url, events, enabled, secret, created_at, failing_since) values ('sample', 'https://hooks.example.com/keyward', '["*"]', 0, '', 0, ${Date.now() - 9_000_000})`,
  );
}

test.for(Object.keys(APPEARANCES))(
  "a newcomer is guided, an operator finds why a call failed, and each page passes axe: %s",
  { timeout: 300_000 },
  async (appearance) => {
    const keyward = await deployWithUpstream({ CACHE_LEASE_MS: "0" });
    const page = await signedInPage(keyward, MASTER_KEY, APPEARANCES[appearance]);
    const main = page.locator("main");
    const { inspect, faults } = inspector(page, appearance);

    await inspect("overview-new");
    await follow(page, "Create key");
    await field(page, "Name").fill("My first key");
    await press(page, "Create key");
    const key = await page.locator("#issued-key").innerText();
    await page.goto("../console");
    await expectText(main).toMatch(/Create your first key\s+Done/);
    expect(await keyward.whoami(key)).toBe("200");
    await follow(page, "I have made the call");
    await expectText(main).toMatch(/Requests\s+1\s+1 allowed/);
    await inspect("overview-first-call");

    const { keys } = await fillWithSamples(keyward);
    await addFailingWebhook(keyward);
    await page.reload();
    await expectText(main).toMatch(
      /Needs attention.*hooks.example.com.*failing.*Tailspin.*spent.*Rate limit.*Top customers.*Contoso/s,
    );
    await inspect("overview");
    if (process.env.SCREENSHOTS && appearance === "light") {
      // The README's picture: the whole page in one window, so that the sidebar reaches the bottom.
      const window = page.viewportSize();
      await page.setViewportSize({ ...window, height: await page.evaluate(() => document.body.scrollHeight - 16) });
      await page.screenshot({ path: join(process.env.SCREENSHOTS, "console.png"), caret: "initial" });
      await page.setViewportSize(window);
    }
    await follow(page, "30 days");
    await inspect("overview-month");

    const mobile = keys.find(({ name }) => name === "Mobile app");
    const { headers } = await keyward.as(mobile.key, "198.51.100.24").get("/weather/oslo?units=metric");
    await search(page, headers.get("x-request-id"));
    await expectText(main).toMatch(/GET \/weather\/oslo\n.*Too little was left of a quota.*used up its quota of 1000/s);
    await inspect("request");
    await follow(page, "Add credits");
    await expectText(main).toContain("Tailspin");

    await times(25, () => keyward.call(`/archive${"/a-long/path".repeat(30)}`, { ip: "2001:db8:bad::1" }));
    await search(page, "2001:db8:bad::1");
    await expectText(main).toMatch(/It is banned until.*The log had no room for \d+ more/s);
    await inspect("requests-address");
    await Promise.all([
      page.waitForEvent("load"),
      page
        .getByRole("link", { name: /archive/ })
        .first()
        .click(),
    ]);
    await inspect("request-long");
    await page.goto("requests?to=2100-01-01&limit=200");
    await inspect("requests");

    await search(page, mobile.key);
    await expectText(page.locator("h1")).toBe("Mobile app");
    await search(page, "in");
    await inspect("search");
    await search(page, "no such thing");
    await inspect("search-none");
    await search(page, (await keyward.call("/health")).headers.get("x-request-id"));
    await expectText(main).toContain("Keyward may have allowed it");
    await inspect("request-missing");
    expect(faults).toEqual([]);
  },
);
