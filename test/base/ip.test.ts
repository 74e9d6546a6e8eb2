import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { clientAt } from "../../src/base/client.ts";
import { inRanges, parseAddress, parseRange } from "../../src/base/ip.ts";
import { RangeIndex } from "../../src/domain/network/range-index.ts";
import { anyText, check, textOf } from "../support/properties.ts";

describe("addresses and ranges", () => {
  const dotted = (value) => [24, 16, 8, 0].map((shift) => (value >>> shift) & 255).join(".");
  const nearby = fc.nat(2000).map((offset) => 0xc0000000 + offset * 7);
  const block = fc.tuple(nearby, fc.integer({ min: 17, max: 32 }));
  const covers = ([base, prefix], value) => base >>> (32 - prefix) === value >>> (32 - prefix);

  it("agree with bit arithmetic, in a list and in the index", async () => {
    await check(fc.array(block, { maxLength: 12 }), nearby, (blocks, value) => {
      const ranges = blocks.map(([base, prefix]) => parseRange(`${dotted(base)}/${prefix}`));
      const address = parseAddress(dotted(value));
      const expected = blocks.some((given) => covers(given, value));
      expect([inRanges(ranges, address), new RangeIndex(ranges).find(address.ordinal) !== undefined]).toEqual([
        expected,
        expected,
      ]);
    });
  });

  it("give one client for every spelling", async () => {
    await check(fc.ipV4(), fc.array(fc.nat(0xffff), { minLength: 7, maxLength: 7 }), (v4, rest) => {
      for (const spelling of [`::ffff:${v4}`, ` ${v4}:5001`, `[::FFFF:${v4}]:443`])
        expect(clientAt(spelling)).toEqual(clientAt(v4));
      const groups = [0x2001, ...rest].map((group) => group.toString(16));
      const padded = groups.map((group) => group.padStart(4, "0").toUpperCase()).join(":");
      for (const spelling of [padded, `[${padded}]:443`, `${padded}%eth0`])
        expect(clientAt(spelling)).toEqual(clientAt(groups.join(":")));
      expect(
        inRanges([parseRange("::/0")], parseAddress(v4)) || inRanges([parseRange("0.0.0.0/0")], parseAddress(padded)),
      ).toBe(false);
    });
  });

  it("are either refused or canonical, whatever the text", async () => {
    await check(
      fc.oneof(anyText, fc.ipV6(), fc.ipV4Extended(), textOf("1", "255", "ffff", ".", ":", "::", "/", "%", "[", "]")),
      fc.nat(140),
      (text, prefix) => {
        for (const range of [parseRange(text), parseRange(`${text}/${prefix}`)])
          if (range) expect(parseRange(range.cidr)).toEqual(range);
        const address = parseAddress(text);
        if (address) expect(parseAddress(address.text)).toEqual(address);
      },
    );
  });
});
