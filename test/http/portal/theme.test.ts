import { expect, it } from "vitest";
import { themeCss } from "../../../src/http/portal/theme.ts";
import shared from "../../../src/http/ui/assets/bundled.json";

/** WCAG 2's formula, written apart from the product's. */
function contrast(...colors) {
  const [darker, lighter] = colors
    .map((hex) => [1, 3, 5].map((start) => Number.parseInt(hex.slice(start, start + 2), 16) / 255))
    .map((shares) => shares.map((share) => (share > 0.04045 ? ((share + 0.055) / 1.055) ** 2.4 : share / 12.92)))
    .map(([red, green, blue]) => 0.2126 * red + 0.7152 * green + 0.0722 * blue)
    .sort((left, right) => left - right);
  return (lighter + 0.05) / (darker + 0.05);
}

const TEXT_ON = [
  ["on-solid", "solid"],
  ["on-panel", "panel"],
  ...["surface", "sunken", "accent-wash"].map((background) => ["accent", background]),
];

it("keeps text at 4.5:1 for each of the 4,096 three-digit colours, in light and in dark", () => {
  const unreadable = [];
  for (let value = 0; value < 4096; value++) {
    const color = `#${value.toString(16).padStart(3, "0")}`;
    const css = shared["base.css"] + themeCss(color);
    const pairs = new Map(
      [...css.matchAll(/--([\w-]+): light-dark\((#\w{6}), (#\w{6})\)/g)].map(([, name, ...both]) => [name, both]),
    );
    for (const scheme of [0, 1])
      for (const names of TEXT_ON)
        if (!(contrast(...names.map((name) => pairs.get(name)[scheme])) >= 4.5))
          unreadable.push([color, scheme, names]);
  }
  expect(unreadable.slice(0, 5)).toEqual([]);
});

it("uses a readable colour as it is", () => {
  expect(themeCss("#0A6D45")).toMatch(
    /--accent: light-dark\(#0a6d45.*--solid: light-dark\(#0a6d45.*--panel: light-dark\(#0a6d45/s,
  );
});
