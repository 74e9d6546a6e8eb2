// The simulation is only worth its passes if it fails when the protocol is broken.
import { expect, it } from "vitest";
import { buildProgram } from "./program.ts";
import { simulate } from "./scenario.ts";

const source = buildProgram();
const MOST_SEEDS = 60;

// Each trap is set by replacing text in the built program.
const TRAPS = [
  ["a slow read lands after its invalidation", "stale", ["this.#noticesReceived > noticesBefore", "false"]],
  [
    "an evicted replica forgets an invalidation",
    "stale",
    ["{ ...lease.state, ...notice } }", "{ ...lease.state, ...notice }, forget: true }"],
    ["else if (!mode)", "else if (!mode && !lease.forget)"],
  ],
  [
    "a writer waits only for the lowered lease",
    "stale",
    ["isolate_leases_end_at - ", "0 * "],
    [/Math\.max\(ms, \.\.\.replicas\w*\.map/, "Math.max(ms, ...[].map"],
  ],
  ["a writer of 0.1.0 does not wait for the replicas", "stale", ["long_leases_end_at < $", "0 > $"]],
  [
    "a Worker with no binding skips the replicas",
    "stale",
    ['if (!namespace) return "foreign"', 'if (!namespace) return "told"'],
  ],
  ["a replica that was not told is ignored", "stale", ['return "failed"', 'return "told"']],
  [
    "an administrator's call places a customer's object",
    "placement",
    ["if (lastUsedAt !== null) return true", "return true"],
  ],
  ["a retry is counted again", "quota", ["id !== void 0 && this.#times.has(id)", "false"]],
];

it.each(TRAPS)("the simulation notices when %s", async (_, kind, ...replacements) => {
  const broken = replacements.reduce((text, [find, replacement]) => {
    expect(text.replace(find, "") !== text, `the program has ${find}`).toBe(true);
    return text.replace(find, () => replacement);
  }, source);
  const kinds = new Set();
  for (let seed = 1; seed <= MOST_SEEDS && !kinds.has(kind); seed++) {
    for (const violation of (await simulate(broken, seed)).violations) kinds.add(violation.split(":")[0]);
  }
  expect([...kinds]).toContain(kind);
});
