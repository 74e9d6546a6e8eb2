import { expect, test } from "vitest";
import { MASTER_KEY } from "../support/secrets.ts";
import { deployWithUpstream, expectText, field, follow, press, signedInPage } from "./support/browser.ts";
import { APPEARANCES, inspector } from "./support/inspect.ts";

const MARKUP = `"></textarea><img id=planted src=x>`;
const LONG_PATH = `/reports/${"quarterly-revenue-by-region-".repeat(5)}/:id`;
const RULES = [
  { path: "/admin/*", role: "Administrator", description: MARKUP },
  { path: "/search", rateLimit: "search", plans: ["pro"], cost: 5, description: "Costly, so limited apart" },
  { path: LONG_PATH, methods: ["GET", "POST"], scopes: ["reports.read", "reports.export"], meter: "header" },
  { path: "/*", methods: ["GET"], public: true },
];

async function openPolicy(options = {}) {
  const keyward = await deployWithUpstream({ CACHE_LEASE_MS: "40" });
  await keyward.succeed("put", "/keyward/plans/pro", { name: "Pro", rateLimit: { limit: 600, windowSeconds: 60 } });
  await keyward.setPolicy(RULES, { search: { limit: 10, windowSeconds: 1 } });
  const page = await signedInPage(keyward, MASTER_KEY, options);
  await page.goto("policy");
  return { keyward, page, rules: async () => (await keyward.succeed("get", "/admin/policy")).rules };
}

test.each(Object.keys(APPEARANCES))(
  "%s: a rule is added, a guard is deleted after a warning, a version is restored, and the log tells it",
  async (appearance) => {
    const { keyward, page, rules } = await openPolicy(APPEARANCES[appearance]);
    const { inspect: findFaults, faults } = inspector(page, appearance);
    const inspect = async (name) => {
      await findFaults(name);
      expect(await page.locator("#planted").count(), name).toBe(0);
    };
    const warnings = page.getByRole("region", { name: "Warnings" });

    await follow(page, "Add rule");
    await field(page, "Path").fill("/admin/{id}");
    await field(page, "PUT").check();
    await field(page, "Pro").check();
    await field(page, "Cost").fill("3");
    await field(page, "Position").selectOption({ label: "After rule 1 (/admin/*)" });
    await press(page, "Review");
    await expectText(page.locator(".error")).toContain("syntax that is not supported");
    await page.getByText("Upstream, streams and headers").click();
    await inspect("rule-form");
    await field(page, "Path").fill("/admin/:id");
    await press(page, "Review");
    await expectText(warnings).toContain("Rule 2 (/admin/:id) never applies, because rule 1 (/admin/*)");
    await press(page, "Back to editing");
    await field(page, "Meter").selectOption("llm");
    await press(page, "Review");
    await press(page, "Save policy");
    expect((await rules())[1]).toEqual({ path: "/admin/:id", methods: ["PUT"], plans: ["pro"], cost: 3, meter: "llm" });
    await inspect("policy-rules");

    await follow(page, "Move rule 5");
    await inspect("rule-move");
    await field(page, "Position").selectOption("1");
    await press(page, "Review");
    await expectText(warnings).toContain("GET /admin needed the Administrator role");
    await inspect("policy-review");
    await follow(page, "Cancel");
    await follow(page, "Edit the limit search");
    await inspect("limit-form");
    await field(page, "Requests").fill("25");
    await press(page, "Review");
    await press(page, "Save policy");

    expect((await keyward.call("/admin/reports")).status).toBe(401);
    await follow(page, "Delete rule 1");
    await expectText(warnings).toContain("Rule 4 (/*) makes paths public");
    await press(page, "Delete rule");
    expect((await keyward.call("/admin/reports")).status).toBe(200);

    await follow(page, "All versions");
    await inspect("policy-versions");
    await follow(page, "Version 2");
    await field(page, "Compare with").selectOption("5");
    await press(page, "Compare");
    await expectText(page.getByRole("list", { name: "Changes" })).toMatch(/\/admin\/\*\) is added.*from 25 to 10/s);
    await inspect("policy-version");
    await follow(page, "Restore version 2");
    await press(page, "Restore version");
    expect(await rules()).toMatchObject(RULES.map(({ path }) => ({ path })));
    expect((await keyward.call("/admin/reports")).status).toBe(401);

    await page.goto("security");
    await expectText(page.locator("#feed-status")).toBe("Live");
    const name = `Northwind ${"Wholesale and Logistics ".repeat(4)}${MARKUP}`;
    const { id: organizationId } = await keyward.succeed("post", "/admin/organizations", { name });
    const { id } = await keyward.createKey({ name: "Checkout", organizationId, scopes: ["orders.read"] });
    const quota = { limit: 5000, period: "day" };
    await keyward.succeed("patch", `/admin/api-keys/${id}`, { role: "Curator", scopes: ["orders.write"], quota });
    await expectText(page.locator(".feed")).toMatch(/changed the key Checkout\.\s+Role: from Consumer to Curator/);
    await expectText(page.locator(".feed")).toContain(`Organization: ${name}`);
    await inspect("feed");
    await page.goto("audit");
    await expectText(page.locator("main")).toContain("restored version 2 of the policy");
    await inspect("audit-words");
    await follow(page, "See what changed in version 5");
    await expectText(page.getByRole("list", { name: "Changes" })).toContain("Rule 1 (/admin/*) is removed.");
    expect(faults).toEqual([]);
  },
);

test("the JSON editor names a fault, guards against a lost update, and the tester finds the rule", async () => {
  const { keyward, page, rules } = await openPolicy();
  const editor = field(page, "Policy, as JSON");
  const review = async (text) => {
    await editor.fill(text);
    await press(page, "Review");
  };
  const policy = {
    rules: [
      { path: "/docs/*", public: true },
      { path: "/orders/:id", methods: ["PUT"], role: "Curator" },
    ],
  };
  await follow(page, "Edit as JSON");
  expect(JSON.parse(await editor.inputValue())).toEqual(await keyward.succeed("get", "/admin/policy"));

  await review('\n{"rules": [\n}');
  await expectText(page.locator(".error")).toContain("not valid JSON");
  expect(await editor.inputValue()).toBe('\n{"rules": [\n}');
  await review(JSON.stringify(policy).replace("Curator", "Editor"));
  await expectText(page.locator(".error")).toMatch(/^Rule 2, role: /);

  await review(JSON.stringify(policy, null, 2));
  await keyward.setPolicy([{ path: "/theirs" }]);
  await press(page, "Save policy");
  await expectText(page.getByRole("alert")).toContain("The policy has changed");
  await expectText(page.getByRole("list", { name: "Changes" })).toContain("Rule 1 (/theirs) is removed.");
  expect(await rules()).toEqual([{ path: "/theirs" }]);
  await press(page, "Save policy");
  expect(await rules()).toEqual(policy.rules);

  await field(page, "Method").selectOption("PUT");
  await field(page, "Path").fill("/Orders/7?draft=1");
  await press(page, "Test");
  await expectText(page.getByRole("status")).toMatch(/^Rule 2 \(\/orders\/:id\) decides.*Curator/);
  await field(page, "Method").selectOption("GET");
  await press(page, "Test");
  await expectText(page.getByRole("status")).toContain("No rule covers this request");
});
