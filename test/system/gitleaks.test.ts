import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { KEY_PATTERN } from "../../src/base/key-format.ts";
import { runDocs } from "../support/node/command.ts";
import { deploy } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";

const [, source, keyword] = /^regex = '''(.*)'''\nkeywords = \["(.*)"\]$/m.exec(readFileSync(".gitleaks.toml", "utf8"));

it("the gitleaks rule finds a key wherever it is written, and the guide's commands revoke it", async () => {
  const { createKey, whoami, edgeOrigin } = await deploy({ CACHE_LEASE_MS: "0" });
  const { key, prefix } = await createKey();
  const found = (text) => text.match(new RegExp(source, "g"));
  for (const text of [key, `KEY="${key}"`, `?k=${key}&a=1`, `Bearer%20${key}`, `"line\\n${key}"`]) {
    expect(found(text)).toEqual([key]);
  }
  for (const text of [prefix, key.slice(0, -1), `kw_${"snake_case_".repeat(8)}`]) expect(found(text)).toBeNull();
  // gitleaks tries a rule only on text that holds one of its keywords.
  expect(key).toContain(keyword);

  const env = { KEYWARD_URL: edgeOrigin, KEYWARD_API_KEY: MASTER_KEY, LEAKED_KEY: key };
  await runDocs("leaks.md", "When a key leaks", { env });
  expect(await whoami(key)).toBe("401 revoked_key");
});

it("the gitleaks rule is the pattern that Keyward itself uses", () => {
  expect(source).toBe(KEY_PATTERN.source.replace(/[()]/g, ""));
});
