import { parse } from "csv-parse/sync";
import { expect, test } from "vitest";
import { BUILT_IN_SCOPES } from "../../src/base/access.ts";
import { CLIENT_IP, times } from "../support/client.ts";
import { serveOnLoopback } from "../support/node/deployment.ts";
import { MASTER_KEY } from "../support/secrets.ts";
import {
  deployWithUpstream,
  expectText,
  field,
  follow,
  openBrowser,
  press,
  signedInPage,
  signIn,
} from "./support/browser.ts";
import { fillWithSamples } from "./support/sample.ts";

async function watchSecurity(page) {
  await page.goto("security");
  await expectText(page.locator("#feed-status")).toBe("Live");
}

test("a ban appears live, and its button lifts it", async () => {
  const keyward = await deployWithUpstream();
  const { key } = await keyward.createKey();
  const page = await signedInPage(keyward);
  await watchSecurity(page);
  await expectText(page.locator("#bans")).toContain("No address is banned");

  await times(5, () => keyward.whoami("a wrong key"));
  await expectText(page.getByRole("list", { name: "Live events" })).toMatch(/ban\.automatic\s+203\.0\.113\.7/);
  await expectText(page.locator("#bans")).toContain(CLIENT_IP);
  expect(await keyward.whoami(key)).toBe("403 ip_banned");

  await press(page, `Lift the ban on ${CLIENT_IP}`);
  await expectText(page.locator("#bans")).toContain("No address is banned");
  expect(await keyward.whoami(key)).toBe("200");
});

test("revoking the signed-in key ends the session and its feed", async () => {
  const keyward = await deployWithUpstream();
  const { id, key } = await keyward.createKey({ role: "Administrator" });
  const page = await signedInPage(keyward, key);
  await watchSecurity(page);
  await keyward.succeed("delete", `/admin/api-keys/${id}`);
  // Nothing but the feed's closing makes this page load again.
  await expectText(page.locator("main")).toContain("Your session has ended");
  expect((await page.goto("keys")).status()).toBe(401);
});

test("signing out from the live page leaves no session", async () => {
  const keyward = await deployWithUpstream();
  const page = await signedInPage(keyward);
  await watchSecurity(page);
  await press(page, "Sign out");
  expect(page.url()).toMatch(/sign-in$/);
  expect((await page.goto("keys")).status()).toBe(401);
});

test("a form sent after the session has ended is kept across signing in", async () => {
  const keyward = await deployWithUpstream();
  const page = await signedInPage(keyward);
  await page.goto("organizations/new");
  await field(page, "Name").fill("Typed & kept");
  await page.context().clearCookies({ name: "keyward_session" });
  await press(page, "Save");
  await signIn(page);
  await press(page, "Send it again");
  await expectText(page.locator("h1")).toBe("Typed & kept");
});

test("a read-only admin is offered no way to write, and is refused if it posts anyway", async () => {
  const keyward = await deployWithUpstream({ CACHE_LEASE_MS: "0" });
  const samples = await fillWithSamples(keyward);
  const scopes = BUILT_IN_SCOPES.filter((scope) => scope.endsWith(".View"));
  const writeControls = async (key) => {
    const page = await signedInPage(keyward, key);
    const sections = await page.locator(".sidebar nav a").evaluateAll((links) => links.map((link) => link.href));
    const withControls = [];
    for (const address of [...sections, `organizations/${samples.organization.id}`, `keys/${samples.key.id}`]) {
      expect((await page.goto(address)).status()).toBe(200);
      // A viewer may export, and may make a read-only portal link.
      const controls = 'main form[method="post"], main a.button:not([href*="/export"], [href$="/portal"], .pager a)';
      if ((await page.locator(controls).count()) > 0) withControls.push(await page.locator("h1").innerText());
    }
    return { page, withControls };
  };

  expect((await writeControls(MASTER_KEY)).withControls).toEqual([
    ...["Keys", "Organizations", "Plans", "Security", "Policy", "IP rules", "Profiles", "Roles", "Webhooks"],
    ...["Provider configs", samples.organization.name, samples.key.name],
  ]);
  const { page, withControls } = await writeControls((await keyward.createKey({ role: "Administrator", scopes })).key);
  expect(withControls).toEqual([]);
  expect(await page.evaluate(async () => (await fetch(`${location.pathname}/revoke`, { method: "POST" })).status)).toBe(
    403,
  );
  expect(await keyward.whoami(samples.key.key)).toBe("200");
});

test("markup and formulas in names stay text on every page, in the feed and in the export", async () => {
  const name = `=1+1"></textarea></title><img id=planted src=x><script>alert(1)</script>`;
  const keyward = await deployWithUpstream({ CACHE_LEASE_MS: "0" });
  await keyward.succeed("put", "/keyward/plans/pro", { name, rateLimit: { limit: 5, windowSeconds: 1 } });
  const customer = { name, planId: "pro", externalId: name, meta: { name } };
  const organization = await keyward.succeed("post", "/admin/organizations", customer);
  const profile = await keyward.succeed("post", "/profiles", { name, role: "Administrator", externalId: name });
  const { id, key } = await keyward.createKey({
    name,
    description: name,
    meta: { name },
    role: "Administrator",
    ownerId: profile.id,
  });
  await keyward.succeed("post", "/admin/ip-rules", { action: "deny", cidr: "192.0.2.0/24", description: name });
  await keyward.succeed("post", "/admin/security/bans", { ip: "192.0.2.1", reason: name });
  await keyward.succeed("put", "/admin/provider-configs/a/b", { value: name, isSecret: false });
  await keyward.setPolicy([{ path: "/*", description: name }]);
  const page = await signedInPage(keyward, key);
  const expectOnlyText = async (shownIn) => {
    await expectText(page.locator(shownIn)).toContain(name);
    expect(await page.locator("#planted, body script").count(), page.url()).toBe(0);
  };

  const pages = [
    ...["keys", `keys/${id}`, `keys/${id}/edit`, `keys/${id}/rotate`, `keys/${id}/revoke`, "keys/new", "security"],
    ...["profiles", `profiles/${profile.id}/delete`, "organizations", `organizations/${organization.id}/delete`],
    ...["plans", "plans/pro/delete", "usage", `usage?organizationId=${organization.id}`],
    ...["", "/edit", "/credits", "/portal"].map((page) => `organizations/${organization.id}${page}`),
    ...["ip-rules?ip=192.0.2.9", "policy", "provider-configs", "audit"],
  ];
  for (const address of pages) {
    await page.goto(address);
    await expectOnlyText("main");
  }
  await page.goto(`keys/${id}/edit`);
  expect([await field(page, "Name").inputValue(), await field(page, "Description").inputValue()]).toEqual([name, name]);
  await page.goto("keys/new");
  await field(page, "Name").fill(name);
  await press(page, "Create key");
  await expectOnlyText("main");
  await watchSecurity(page);
  await keyward.createKey({ name });
  await expectOnlyText(".feed");

  await follow(page, "Audit log");
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Export CSV").click()]);
  const rows = parse(Buffer.concat(await (await download.createReadStream()).toArray()), { bom: true, columns: true });
  expect(rows.map((row) => row.actorName)).toContain(`'${name}`);
  expect(rows.flatMap(Object.values).filter((cell) => /^[=+\-@]/.test(cell))).toEqual([]);
});

test("a page on another origin changes nothing, and the upstream never gets the cookie", async () => {
  const keyward = await deployWithUpstream();
  const { id, key } = await keyward.createKey();
  await keyward.setPolicy([{ path: "/*", public: true }]);
  const page = await signedInPage(keyward);
  // Another port is the same site, so the browser does send the SameSite cookie with this form.
  const other = await serveOnLoopback((_, response) => {
    response.setHeader("content-type", "text/html");
    response.end(
      `<form method="post" action="${keyward.edgeOrigin}/keyward/console/keys/${id}/revoke"><button>Go</button></form>`,
    );
  });
  await page.goto(other.origin);
  await press(page, "Go");
  await expectText(page.getByRole("alert")).toContain("Another site sent this request");
  expect(await keyward.whoami(key)).toBe("200");

  await page.goto("/books");
  await expectText(page.locator("body")).toBe("from the upstream");
  expect(keyward.upstreamSaw.filter((headers) => headers.cookie)).toEqual([]);
});

test("with the localhost bypass there is no sign-in, and the first page finds the browser's zone", async () => {
  const keyward = await deployWithUpstream({ LOCALHOST_BYPASS: "true" });
  const page = await openBrowser(keyward, { timezoneId: "Asia/Tokyo" });
  await page.goto("keys", { waitUntil: "commit" });
  await page.getByText("Times in Asia/Tokyo").waitFor();
  expect(await page.getByRole("heading", { level: 1 }).innerText()).toBe("Keys");
});

test("the keyboard alone signs in and reaches the content", async () => {
  const page = await openBrowser(await deployWithUpstream());
  await page.goto("keys");
  await page.locator("input:focus").waitFor();
  await page.keyboard.type(MASTER_KEY);
  await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
  for (const key of ["Tab", "Enter", "Tab"]) await page.keyboard.press(key);
  await expectText(page.locator(":focus")).toBe("Revoke all");
});
