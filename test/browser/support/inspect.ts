import { join } from "node:path";
import axe from "axe-core";

export const APPEARANCES = {
  light: { colorScheme: "light" },
  dark: { colorScheme: "dark", viewport: { width: 1280, height: 800 } },
  phone: { viewport: { width: 375, height: 740 }, isMobile: true },
};

/** What axe finds on the page, and anything on it that scrolls sideways or runs over its cell. */
export async function faultsOf(page) {
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"] }));
  const faults = violations.map(({ id, nodes }) => `${id} at ${nodes[0].target}`);
  const tooWide = await page.evaluate(() =>
    [...document.querySelectorAll("html, .table")]
      .filter((box) => box.scrollWidth > box.clientWidth)
      .map((box) => box.querySelector(":scope > table > caption")?.textContent ?? "the page"),
  );
  const spilt = await page.evaluate(() =>
    [...document.querySelectorAll("td")]
      .filter((cell) => cell.scrollWidth > cell.clientWidth + 1)
      .map((cell) => cell.dataset.label),
  );
  return [
    ...faults,
    ...tooWide.map((name) => `${name} scrolls sideways`),
    ...spilt.map((label) => `a cell of ${label} overflows`),
  ];
}

/** `inspect` adds the open page's faults to `faults`. With SCREENSHOTS set to a folder, it saves a picture there. */
export function inspector(page, appearance) {
  const faults = [];
  const inspect = async (name) => {
    const folder = process.env.SCREENSHOTS;
    const path = folder && join(folder, `${name}-${appearance}.png`);
    if (path) await page.screenshot({ path, fullPage: true, caret: "initial" });
    faults.push(...(await faultsOf(page)).map((fault) => `${name}: ${fault}`));
  };
  return { inspect, faults };
}
