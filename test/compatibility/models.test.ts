import { expect, it } from "vitest";
import { checkOutRelease } from "../../scripts/release.ts";
import { bundle } from "../../scripts/workerd.ts";
import { AUTHORITY_SETTINGS, playAuthority } from "../models/authority-run.ts";
import { deploy } from "../support/node/deployment.ts";

it("the authority model finds the holes that 0.1.0 had", async () => {
  const script = bundle("src/index.ts", checkOutRelease("0.1.0"));
  const kinds = new Set();
  for (const seed of [1, 2, 3, 4]) {
    const { broken } = await playAuthority(await deploy(AUTHORITY_SETTINGS, { script }), seed, 80);
    for (const violation of broken) kinds.add(violation.split(":")[0]);
  }
  expect([...kinds]).toEqual(expect.arrayContaining(["gain", "import", "leak", "tenancy"]));
});
