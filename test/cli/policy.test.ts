import { expect, it } from "vitest";
import { succeed } from "../support/node/command.ts";
import { failure, session } from "./support.ts";

const OPEN = { rules: [{ path: "/*", public: true }] };

it("warns before it saves, and compares and restores versions", async () => {
  const { cli, json, file } = await session();
  const original = await json("policy", "get");
  const open = file("open.json", JSON.stringify(OPEN));
  expect(await cli("policy", "set", open)).toEqual(failure(1, /^warning: .*--yes/ms));
  expect((await json("policy", "set", open, "--yes")).warnings).toMatchObject([{ code: "public" }]);

  const earlier = String((await json("policy", "versions"))[1].number);
  expect(await json("policy", "get", earlier)).toEqual(original);
  expect(await succeed(cli("policy", "compare", earlier))).toMatch(/^ {2}public: .*true$/m);
  expect(await cli("policy", "restore", earlier)).toEqual(failure(1, /--yes/));
  expect((await json("policy", "restore", earlier, "--yes")).policy).toEqual(original);
  expect(await cli("policy", "restore", "99", "--yes")).toEqual(failure(1, /not_found/));
});

it("still saves for a key that may not read the policy", async () => {
  const { json, file, createKey } = await session();
  const { key } = await createKey({ role: "Administrator", scopes: ["Admin.Settings.Edit"] });
  const saved = await json("policy", "set", file("open.json", JSON.stringify(OPEN)), "--yes", "--api-key", key);
  expect(saved.policy).toEqual(OPEN);
});
