import { expect, it } from "vitest";
import { AUTHORITY_SETTINGS, playAuthority } from "../../models/authority-run.ts";
import { startKeyward } from "../../support/worker/keyward.ts";

// `VITE_SEEDS=200 npm test -- authority-model` searches further.
const SEEDS = Array.from({ length: Number(import.meta.env.VITE_SEEDS ?? 4) }, (_, index) => index + 1);
const KINDS = ["create", "edit", "rotate", "import", "revoke", "read", "profile", "role", "organization"].concat(
  ["trust", "plan", "terms", "credits", "account", "mint"],
  ["view", "create", "rename", "rotate", "revoke"].map((action) => `portal ${action}`),
);
const seenInAll = new Set();

it.each(SEEDS)(
  "no call grants what its caller could not, reaches another tenant or raises a limit (seed %i)",
  async (seed) => {
    const { broken, seen } = await playAuthority(startKeyward(AUTHORITY_SETTINGS), seed, 150);
    expect(broken).toEqual([]);
    for (const outcome of Object.keys(seen)) seenInAll.add(outcome);
  },
);

it("those runs saw every kind of call both allowed and refused", () => {
  expect([...seenInAll].sort()).toEqual(KINDS.flatMap((kind) => [`${kind} allowed`, `${kind} refused`]).sort());
});
