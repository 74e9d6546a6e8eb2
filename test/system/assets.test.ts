import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { assetBundles } from "../../scripts/bundle-assets.ts";

it("the bundled styles and scripts are current (npm run assets rewrites them)", () => {
  const bundles = assetBundles();
  expect(bundles.length).toBeGreaterThan(1);
  for (const [path, text] of bundles) expect(JSON.parse(readFileSync(path, "utf8")), path).toEqual(JSON.parse(text));
});
