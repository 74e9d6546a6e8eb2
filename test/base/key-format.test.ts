import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { generateKey, parseKey } from "../../src/base/key-format.ts";
import { check } from "../support/properties.ts";

describe("keys", () => {
  const id = fc.stringMatching(/^[0-9A-Za-z]{12}$/);

  it("read back, and show any one changed character", async () => {
    await check(id, fc.nat(64), fc.constantFrom(..."09azAZ"), (keyId, place, character) => {
      const key = generateKey(keyId);
      expect(parseKey(key)).toEqual({ id: keyId, intact: true });
      const changed = key.slice(0, place) + character + key.slice(place + 1);
      expect(parseKey(changed)?.intact === true).toBe(changed === key);
    });
  });

  it("are not found in other text", async () => {
    await check(id, fc.string({ unit: "binary", minLength: 1 }), (keyId, extra) => {
      expect([extra, generateKey(keyId) + extra, extra + generateKey(keyId)].map(parseKey)).toEqual([
        undefined,
        undefined,
        undefined,
      ]);
    });
  });
});
