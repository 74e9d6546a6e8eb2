import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { RefusalError } from "../../../src/base/errors.ts";
import { slicePage } from "../../../src/storage/db/paging.ts";
import { anyText, check } from "../../support/properties.ts";

describe("cursors", () => {
  it("walk a list whole, and any other text is a 400", async () => {
    await check(
      fc.array(fc.nat()),
      fc.integer({ min: 1, max: 5 }),
      fc.oneof(anyText, fc.base64String()),
      (items, limit, junk) => {
        const seen = [];
        for (let page = slicePage(items, { limit }); ; page = slicePage(items, { limit, cursor: page.nextCursor })) {
          seen.push(...page.items);
          if (page.nextCursor === null) break;
        }
        expect(seen).toEqual(items);
        expect(() => slicePage(items, { limit, cursor: junk })).toThrow(RefusalError);
      },
    );
  });
});
