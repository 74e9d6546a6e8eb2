import { join } from "node:path";
import { expect, test } from "vitest";
import { addWebhook, startReceiver } from "../support/node/receiver.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import { deployWithUpstream, expectText, field, follow, press, signedInPage } from "./support/browser.ts";
import { APPEARANCES, faultsOf } from "./support/inspect.ts";

test.for(Object.keys(APPEARANCES))("a webhook is added, tested, mended and deleted: %s", async (appearance) => {
  const keyward = await deployWithUpstream({ CACHE_LEASE_MS: "0" });
  const page = await signedInPage(keyward, MASTER_KEY, APPEARANCES[appearance]);
  const main = page.locator("main");
  const faults = [];
  const inspect = async (name) => {
    const folder = process.env.SCREENSHOTS;
    if (folder)
      await page.screenshot({ path: join(folder, `${name}-${appearance}.png`), fullPage: true, caret: "initial" });
    faults.push(...(await faultsOf(page)).map((fault) => `${name}: ${fault}`));
  };

  await page.goto("webhooks");
  await inspect("webhooks-empty");
  const receiver = await startReceiver();
  await follow(page, "Add webhook");
  await field(page, "URL").fill(receiver.url);
  await press(page, "Add webhook");
  await expectText(main).toContain("Must name at least one event");
  await inspect("webhook-new");
  for (const type of ["key.create", "quota.low"]) await field(page, type).check();
  await press(page, "Add webhook");
  await inspect("webhook-secret");
  receiver.secret = await page.locator("#issued-key").innerText();
  await page.reload();
  await expectText(main).toContain("Nothing sent yet");
  expect(await page.content()).not.toContain(receiver.secret);

  await keyward.createKey({ name: "<img src=x onerror=alert(1)>" });
  await expect.poll(() => receiver.accepted.length).toBe(1);
  receiver.answer = () => 410;
  await press(page, "Send a test");
  await expectText(page.getByRole("status")).toContain("The receiver answered 410");
  await follow(page, "All deliveries");
  await expectText(main).toContain("Enable it again");
  await inspect("webhook");

  const many = ["ban.automatic", "key.expiring", "key.revoke", "key.rotate", "organization.credits", "quota.exceeded"];
  await addWebhook(keyward, many, `/${"a-long-token".repeat(30)}`);
  await addWebhook(keyward, ["*"]);
  await page.goto("webhooks");
  await inspect("webhooks");
  await follow(page, receiver.url);
  await follow(page, "key.create");
  await expectText(main).toContain("<img src=x onerror=alert(1)>");
  await inspect("webhook-delivery");
  receiver.answer = () => 200;
  await press(page, "Send again");
  await expectText(page.getByRole("status")).toBe("Delivered. The receiver answered 200.");
  expect(receiver.accepted[1]).toEqual(receiver.accepted[0]);

  await follow(page, "All deliveries");
  await follow(page, "Edit");
  await page.getByText("Organizations, bans and other changes").click();
  await field(page, "ban.create").check();
  await field(page, "quota.low").uncheck();
  await field(page, "Enabled").check();
  await inspect("webhook-edit");
  await press(page, "Save");
  const webhooks = async () => (await keyward.succeed("get", "/keyward/webhooks")).items;
  expect((await webhooks())[0]).toMatchObject({ events: ["ban.create", "key.create"], enabled: true });

  await follow(page, "Delete");
  await inspect("webhook-delete");
  await press(page, "Delete webhook");
  expect((await webhooks()).map(({ url }) => url)).not.toContain(receiver.url);
  expect(faults).toEqual([]);
});
