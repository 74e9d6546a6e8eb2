// Every page, in each appearance. The forms for webhooks and for the policy have such a walk in their own files.
// With SCREENSHOTS set to a folder, a picture of each is saved there.
import { expect, test } from "vitest";
import { deployWithUpstream, field, follow, openBrowser, press, signIn } from "./support/browser.ts";
import { APPEARANCES, inspector } from "./support/inspect.ts";
import { EXPORT_FILE, fillWithSamples } from "./support/sample.ts";

function addresses({ key, keys, profile, organization, organizations, rule }) {
  return {
    overview: "/keyward/console",
    "search-names": "search?q=on",
    "requests-all": "requests",
    keys: "keys",
    "keys-no-match": "keys?search=nothing",
    key: `keys/${key.id}`,
    "key-spent": `keys/${keys[7].id}`,
    "key-edit": `keys/${key.id}/edit`,
    "key-rotate": `keys/${key.id}/rotate`,
    "key-revoke": `keys/${key.id}/revoke`,
    "revoke-by-value": "keys/revoke",
    "revoke-all": "keys/revoke-all",
    security: "security",
    "security-month": "security?hours=720",
    ban: "security/ban",
    "ip-rules": "ip-rules?ip=192.0.2.9",
    "ip-rule-new": "ip-rules/new",
    "ip-rule-edit": `ip-rules/${rule.id}/edit`,
    "ip-rule-delete": `ip-rules/${rule.id}/delete`,
    policy: "policy?method=PUT&path=/orders/7",
    profiles: "profiles",
    "profile-new": "profiles/new",
    "profile-edit": `profiles/${profile.id}/edit`,
    "profile-delete": `profiles/${profile.id}/delete`,
    roles: "roles",
    "role-edit": "roles/Curator/edit",
    organizations: "organizations",
    organization: `organizations/${organization.id}`,
    "organization-spent": `organizations/${organizations[2].id}`,
    "organization-prepaid": `organizations/${organizations[3].id}`,
    "organization-long": `organizations/${organizations[4].id}`,
    "organization-no-plan": `organizations/${organizations[6].id}`,
    "organization-credits": `organizations/${organization.id}/credits`,
    "portal-link": `organizations/${organization.id}/portal`,
    plans: "plans",
    "plan-new": "plans/new",
    "plan-edit": "plans/pro/edit",
    "plan-delete": "plans/pro/delete",
    usage: "usage",
    "usage-by-key": `usage?groupBy=key&organizationId=${organization.id}`,
    "organization-new": "organizations/new",
    "organization-edit": `organizations/${organization.id}/edit`,
    "organization-delete": `organizations/${organization.id}/delete`,
    "provider-configs": "provider-configs",
    "provider-config-set": "provider-configs/set",
    "provider-config-delete": "provider-configs/delete?provider=weather&name=token",
    "webhooks-none": "webhooks",
    reencrypt: "provider-configs/reencrypt",
    audit: "audit",
  };
}

test.for(Object.keys(APPEARANCES))(
  "every page passes axe and fits the screen: %s",
  { timeout: 300_000 },
  async (appearance) => {
    const keyward = await deployWithUpstream({ CACHE_LEASE_MS: "0" });
    const samples = await fillWithSamples(keyward);
    const page = await openBrowser(keyward, APPEARANCES[appearance]);
    const { inspect, faults } = inspector(page, appearance);

    await page.goto("sign-in");
    await signIn(page, "a wrong key");
    await inspect("sign-in");
    await signIn(page);
    for (const [name, address] of Object.entries(addresses(samples))) {
      expect((await page.goto(address)).status(), name).toBe(200);
      await inspect(name);
    }

    await page.goto(`keys/${samples.key.id}`);
    await follow(page, "GET /weather/outage");
    await inspect("request-from-key");

    for (const popover of appearance === "phone" ? ["Menu", "Filters"] : []) {
      await page.goto("keys");
      await page.getByRole("button", { name: popover }).click();
      await inspect(popover.toLowerCase());
    }

    await page.goto("keys/new");
    await field(page, "Name").fill("Partner webhook");
    await field(page, "Expires").fill("2020-01-01");
    await press(page, "Create key");
    await inspect("key-new");
    await field(page, "Expires").fill("");
    await press(page, "Create key");
    await inspect("shown-once");

    await page.goto(`organizations/${samples.organization.id}/portal`);
    await press(page, "Create link");
    await inspect("portal-link-shown");

    await page.goto("keys/import");
    await field(page, "Export file").setInputFiles(EXPORT_FILE);
    await press(page, "Preview");
    await inspect("import");

    await page.goto("policy/edit");
    const policy = field(page, "Policy, as JSON");
    await policy.fill((await policy.inputValue()).replace("Curator", "Editor"));
    await press(page, "Review");
    await inspect("policy-edit");

    await page.goto("no-such-page");
    await inspect("not-found");
    expect(faults).toEqual([]);
  },
);
