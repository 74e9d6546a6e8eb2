// `npm run test:mutations`: breaks each step of the decision in turn, in a copy, and requires a test to fail.
// An argument picks the steps whose name has that text.
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

type Break = [step: string, file: string, find: string, replacement: string, tests: string];

const DECIDE = "src/guard/decide.ts";
const LIMITS = "src/guard/request-limits.ts";
const KEY_LIMITS = "src/guard/key-limits.ts";
const LIMITER = "src/domain/limits/limiter.ts";
const SHARED = "src/domain/billing/shared-limits.ts";
const COMMIT = "src/storage/db/commit.ts";
const TELL = "src/storage/cache/tell-replicas.ts";
const REPLICA = "src/storage/cache/regional-cache.ts";

const BREAKS: Break[] = [
  ["1. HTTPS", DECIDE, "if (!auth.secure &&", "if (false &&", "decision"],
  ["2. IP filter", DECIDE, "if (!auth.overServiceBinding &&", "if (false &&", "ip-rules"],
  ["3. Ban", LIMITER, "const barred = ban &&", "const barred = false &&", "bans"],
  ["4. Preflight", "src/guard/auth-request.ts", 'method === "OPTIONS" &&', "false &&", "decision"],
  ["5. Address's limit", LIMITS, "isServer ? undefined : this.#window", "undefined", "limits"],
  ["6. Credential: the hash", "src/storage/db/stored-secrets.ts", "sameDigest(secret.hash, hash)", "true", "keys"],
  ["6. Credential: its status", "src/domain/keys/authenticate.ts", 'if (status !== "active")', "if (false)", "keys"],
  ["7. Key's addresses", DECIDE, "if (allowedRanges.length > 0 &&", "if (false &&", "decision"],
  [
    "8. Role",
    DECIDE,
    "checkRequirement(principal, access)",
    "checkRequirement(principal, { scopes: access.scopes })",
    "routes",
  ],
  [
    "8. Scopes",
    DECIDE,
    "checkRequirement(principal, access)",
    "checkRequirement(principal, { role: access.role })",
    "routes",
  ],
  ["8. Plan", DECIDE, " ?? checkPlan(principal, access)", "", "plans"],
  ["9. Key's limit", KEY_LIMITS, "requests > 0 && restrictions.rateLimit", "false", "limits"],
  ["9. Key's quota", KEY_LIMITS, "restrictions.quota ?? undefined", "undefined", "limits"],
  ["9. Plan's limit", KEY_LIMITS, "requests > 0 && account?.rateLimit", "false", "shared-limits"],
  ["9. Plan's quota", SHARED, "if (quota && units > 0)", "if (false)", "shared-limits"],
  [
    "Reserving room",
    SHARED,
    "if (!this.#refusal(request, others))",
    "if (!this.#refusal(request, []))",
    "shared-limits",
  ],
  [
    "Waiting for a reservation",
    SHARED,
    "this.#refusal(request, [])",
    "this.#refusal(request, others)",
    "shared-limits",
  ],
  ["A manual ban of a trusted key", DECIDE, "await limits.checkManualBan(rules)", "undefined", "trusted-keys"],
  ["A trusted key that could be guessed", DECIDE, " && !credential.principal?.guessable", "", "trusted-keys"],
  ["A charge is stored before its answer", LIMITER, "await this.#records.stored();", "", "shared-limits"],
  ["A settlement counts once", LIMITER, " && !calls.has(settlementId(id))", "", "bill-model"],
  ["Call ids outlive a crash", "src/domain/limits/records.ts", "!this.calls.needsArchiving()", "true", "shared-limits"],
  [
    "A report counts once",
    "src/domain/billing/save-reports.ts",
    "value ->> 1 > coalesce",
    "value ->> 1 >= coalesce",
    "usage",
  ],
  [
    "The portal hides Administrator keys",
    "src/domain/keys/list.ts",
    'role === "Administrator" ? undefined',
    "true ? undefined",
    "authority-model",
  ],
  [
    "A portal key keeps others' limits",
    "src/domain/portal/new-key-bounds.ts",
    "precedents.every(",
    "[].every(",
    "authority-model",
  ],
  [
    "A session ends with its minter's scopes",
    "src/domain/portal/identify.ts",
    "minter && couldStillMint(minter, session.terms)",
    "minter",
    "authority-model",
  ],
  [
    "Only the operator gives trust",
    "src/domain/identity/authority.ts",
    "if (gain.trusted) requireTrustGrantable",
    "if (false) requireTrustGrantable",
    "authority-model",
  ],
  [
    "Only the operator sets a customer's terms",
    "src/domain/identity/organizations.ts",
    "if (reserved.length > 0)",
    "if (false)",
    "authority-model",
  ],
  ["The writer's wait", COMMIT, "if (leaseMs > 0)", "if (false)", "leases"],
  ["Telling the replicas", COMMIT, "await tellReplicas(runtime, replicas, notice);", "", "replicas"],
  ["A replica that was not told", TELL, 'return "failed";', 'return "told";', "replicas"],
  ["A writer with no binding", TELL, 'if (!namespace) return "foreign";', 'if (!namespace) return "told";', "replicas"],
  ["A replica drops what changed", REPLICA, "this.#store.dropFacts(changed);", "", "replicas"],
  ["A replica's own check of D1", REPLICA, "this.#checkVersion(request);", ";", "replicas"],
  ["A retry counts once", "src/domain/limits/recent-calls.ts", "this.#times.has(id)", "false", "retries"],
];

const chosen = BREAKS.filter(([step]) => step.includes(process.argv[2] ?? ""));
const copy = mkdtempSync(join(tmpdir(), "keyward-mutations-"));

/** The name of the first test that fails, if one does. */
function firstFailure(names: string[]): string | undefined {
  const report = join(copy, "report.json");
  rmSync(report, { force: true });
  const files = names.map((name) => `/${name}.test.ts`);
  const vitest = ["node_modules/vitest/vitest.mjs", "run", "--project=worker", "--bail=1", "--reporter=json"];
  spawnSync(process.execPath, [...vitest, `--outputFile=${report}`, ...files], { cwd: copy, stdio: "ignore" });
  const { testResults }: { testResults: { assertionResults: { status: string; fullName: string }[] }[] } = JSON.parse(
    readFileSync(report, "utf8"),
  );
  const results = testResults.flatMap((file) => file.assertionResults);
  if (results.length === 0) throw new Error(`No test ran from ${files}.`);
  return results.find(({ status }) => status === "failed")?.fullName;
}

try {
  for (const path of [
    "src",
    "test",
    "examples",
    "scripts",
    "docs",
    "package.json",
    "tsconfig.json",
    "vitest.config.ts",
    "wrangler.toml",
  ]) {
    cpSync(path, join(copy, path), { recursive: true });
  }
  symlinkSync(resolve("node_modules"), join(copy, "node_modules"), "junction");
  const alreadyFailing = firstFailure([...new Set(chosen.map((entry) => entry[4]))]);
  if (alreadyFailing) throw new Error(`With nothing broken, this test fails: ${alreadyFailing}`);

  for (const [step, file, find, replacement, tests] of chosen) {
    const source = readFileSync(file, "utf8");
    if (!source.includes(find)) throw new Error(`${file} no longer has: ${find}`);
    writeFileSync(join(copy, file), source.replace(find, replacement));
    const failure = firstFailure([tests]);
    writeFileSync(join(copy, file), source);
    console.log(`${step}: ${failure ? `caught by "${failure}"` : "NOT CAUGHT"}`);
    if (!failure) process.exitCode = 1;
  }
} finally {
  rmSync(copy, { recursive: true });
}
