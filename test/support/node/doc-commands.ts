import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect } from "vitest";

/** A page's shell blocks that talk to Keyward. */
export function commandsIn(page) {
  const blocks = [...readFileSync(page, "utf8").matchAll(/^```sh\n(.*?)^```/gms)].map(([, block]) => block);
  return blocks.filter((block) => /\b(kw|curl) /.test(block)).join("\n");
}

/** Runs the commands in one shell. Each "# → text" must be in the output since the one before it. */
export async function expectCommandsToWork(commands, options) {
  const expectations = [...commands.matchAll(/^# → (.*)$/gm)].map(([, text]) => text);
  const script = commands.replace(/^# → .*$/gm, "printf '\\0'");
  const { stdout } = await promisify(execFile)("bash", ["-c", `${script}\ntrue`], options);
  const outputs = stdout.split("\0");
  expect(expectations.length).toBeGreaterThan(0);
  for (const [index, text] of expectations.entries()) {
    expect(outputs[index]).toContain(text);
    // A refusal is fine only where the page shows one.
    if (!/"code":|"general"|"failures"/.test(text)) expect(outputs[index]).not.toContain("urn:keyward:problem");
  }
}
