import { bundle } from "../../../scripts/workerd.ts";

/** Global setup: one build for every test file. */
export default function setup(project) {
  project.provide("keywardScript", bundle());
}
