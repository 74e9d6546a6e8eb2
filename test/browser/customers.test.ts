import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { CLIENT_IP } from "../support/client.ts";
import { deployWithUpstream, expectText, field, follow, press, signedInPage } from "./support/browser.ts";

test("an operator adds a plan and a customer, sees its quota run out, adds credits and exports the bill", async () => {
  const keyward = await deployWithUpstream({ CACHE_LEASE_MS: "40" });
  const page = await signedInPage(keyward);
  await follow(page, "Plans");
  await follow(page, "Add plan");
  await field(page, "Name").fill("Free");
  await field(page, "Id").fill("free");
  await field(page, "Rate limit").fill("60");
  await field(page, "Quota").fill("2");
  await press(page, "Save");

  await follow(page, "Organizations");
  await follow(page, "Add organization");
  await field(page, "Name").fill("Northwind");
  await field(page, "Plan").selectOption("Free");
  await field(page, "External id").fill("cus_1");
  await press(page, "Save");
  await follow(page, "Create key");
  await field(page, "Name").fill("Storefront");
  await press(page, "Create key");
  const key = await page.locator("#issued-key").innerText();
  const call = async () => (await keyward.as(key, CLIENT_IP).get("/books")).outcome;
  expect([await call(), await call(), await call()]).toEqual(["200", "200", "429 quota_exceeded"]);

  await follow(page, "Keys");
  await expectText(page.getByRole("row", { name: "Storefront" })).toContain("spent");
  await follow(page, "Northwind");
  await expectText(page.locator("main")).toMatch(/being refused[\s\S]*2 of 2 units used this month/);
  await follow(page, "Add credits");
  await field(page, "Amount").fill("1500");
  await press(page, "Add credits");
  await expectText(page.getByRole("status")).toBe("Saved. The balance is 1,500 credits.");
  expect(await call()).toBe("200");

  await follow(page, "By key, or other dates");
  const [download] = await Promise.all([
    page.waitForEvent("download"),
    page.getByRole("link", { name: "Export CSV" }).click(),
  ]);
  expect(await readFile(await download.path(), "utf8")).toMatch(/Northwind"?,"?cus_1"?,\w+,3,3\r\n$/);
});

test("with more organizations than a menu holds, typing brings suggestions", async () => {
  const keyward = await deployWithUpstream();
  const database = await keyward.miniflare.getD1Database("KEYWARD_DB", "keyward");
  const { id } = await keyward.succeed("post", "/admin/organizations", { name: "Northwind" });
  await database
    .prepare(
      `with recursive n(i) as (select 1 union all select i + 1 from n where i < 10000)
       insert into organizations (id, name, created_at) select printf('org%09d', i), 'Customer ' || i, i from n`,
    )
    .run();
  const page = await signedInPage(keyward);
  await page.goto("keys/new");
  await field(page, "Name").fill("Storefront");
  await field(page, "Organization").fill("north");
  await field(page, "Organization").fill(await page.locator("datalist option").getAttribute("value"));
  await press(page, "Create key");
  expect((await keyward.succeed("get", "/admin/api-keys")).items).toMatchObject([{ organizationId: id }]);
});
