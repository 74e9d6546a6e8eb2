import { checkOutRelease, RELEASES } from "../../../scripts/release.ts";

/** Global setup: one checkout of each release, before the test files can race for it. */
export default function setup() {
  for (const version of Object.keys(RELEASES)) checkOutRelease(version);
}
