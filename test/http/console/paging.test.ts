import { expect, test } from "vitest";
import { seedKeys } from "../../../scripts/seed.ts";
import { queryD1 } from "../../support/worker/keyward.ts";
import { linkOf, signedIn, start, textOf } from "./support.ts";

async function tabWithKeys(count) {
  const keyward = start();
  const { id } = await keyward.succeed("post", "/admin/organizations", { name: "Large" });
  for (const statement of seedKeys(count, id)) await queryD1(statement);
  return signedIn(keyward);
}

/** Follows a link for as long as there is one. */
async function walk(tab, path, label) {
  const pages = [];
  for (let next = path; next; next = linkOf(pages.at(-1).reply, label)) {
    const reply = await tab.get(next);
    pages.push({ path: next, reply, names: textOf(reply).match(/Seeded \d+/g) });
  }
  return pages;
}

test.for(["-createdAt", "name"])("sorted by %s, Previous page leads back through the same pages", async (sort) => {
  const tab = await tabWithKeys(9);
  const forwards = await walk(tab, `/keys?sort=${sort}&limit=2`, "Next page");
  const backwards = await walk(tab, forwards.at(-1).path, "Previous page");
  expect(new Set(forwards.flatMap(({ names }) => names)).size).toBe(9);
  expect(backwards.map(({ names }) => names).reverse()).toEqual(forwards.map(({ names }) => names));
  expect(textOf(backwards[1].reply)).toContain("Showing 2 of 9, page 4");
});

test("far into a list the address stays short, and the way back ends at First page", async () => {
  const tab = await tabWithKeys(100);
  const last = (await walk(tab, "/keys?sort=name&limit=1", "Next page")).at(-1);
  expect(last.path.length).toBeLessThan(4200);
  const backwards = await walk(tab, last.path, "Previous page");
  expect(backwards.length).toBeGreaterThan(50);
  expect(linkOf(backwards.at(-1).reply, "First page")).toBe("/keys?sort=name&limit=1");
});
