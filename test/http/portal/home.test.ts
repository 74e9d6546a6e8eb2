import { expect, it } from "vitest";
import { times } from "../../support/client.ts";
import { customerOn, MONTHLY } from "../../support/customers.ts";
import { advanceClock } from "../../support/worker/keyward.ts";
import { textOf } from "../console/support.ts";
import { setUp } from "./support.ts";

it("shows the plan, quota, credits, usage by day and by key, and failed requests, all current", async () => {
  const { keyward, customer, open } = await setUp({ plan: { quota: MONTHLY(100), maxKeys: 5 } });
  const second = await customer.addKey({ name: "Second key", description: "A note", meta: { secret: "Operator's" } });
  await customer.buy(250);
  await keyward.setPolicy([{ path: "/books", role: "Consumer", cost: 3 }]);
  await times(2, () => keyward.as(customer.key).get("/books"));
  await times(5, () => keyward.as(second.key).get("/books"));
  const failed = await keyward.as(second.key).get("/closed");
  const page = await (await open()).get();
  const text = textOf(page);
  expect(text).toMatch(/Acme Current plan Pro 21 of 100 units used this month/);
  expect(text).toMatch(/Credits 250 units Keys Up to 5/);
  expect(text).toMatch(/7 Requests.*21 Units/);
  expect(text).toContain("Second key 5 15 First key 2 6");
  expect(text).toContain(`GET /closed ${failed.headers.get("x-request-id")} 403 forbidden`);
  expect(page.text).not.toMatch(/A note|Operator|Backend/);
});

it("shows last month apart from this one", async () => {
  const { keyward, customer, open } = await setUp();
  await keyward.as(customer.key).get("/books");
  const now = new Date();
  advanceClock(Date.UTC(now.getUTCFullYear(), now.getUTCMonth() + 1, 2) - now.getTime());
  const portal = await open();
  expect(textOf(await portal.get())).toContain("No calls this month");
  expect(textOf(await portal.get("?month=last"))).toContain("First key 1 1");
});

it("shows nothing of an Administrator key or of another customer, whatever the address asks for", async () => {
  const { keyward, customer, open } = await setUp();
  const administrator = await customer.addKey({ name: "Hidden administrator", role: "Administrator" });
  const other = await customerOn(keyward, { quota: MONTHLY(100) }, { name: "Hidden neighbour" });
  await keyward.setPolicy([{ path: "/books", role: "Consumer" }]);
  for (const [key, path] of [
    [customer.key, "/own-mistake"],
    [administrator.key, "/hidden-mistake"],
    [other.key, "/hidden-mistake"],
  ]) {
    expect((await keyward.as(key).get("/books")).status).toBe(200);
    await keyward.as(key).get(path);
  }
  const portal = await open();
  for (const path of ["", "/failures"]) {
    const { text } = await portal.get(`${path}?organizationId=${other.id}&keyId=${administrator.id}`);
    expect(text).toContain("/own-mistake");
    expect(text).not.toMatch(new RegExp(`Hidden (a|n)|hidden-mistake|${administrator.id}|${other.keyId}`));
  }
});

it("lists the failures of a key that was revoked, under its name", async () => {
  const { keyward, customer, open } = await setUp();
  const portal = await open();
  await portal.submit(`/keys/${customer.keyId}/revoke`);
  await keyward.as(customer.key).get("/books");
  expect(textOf(await portal.get())).toMatch(/No keys.*401 revoked_key.*First key/);
});

it("does not count a refused portal page among the organization's failed calls", async () => {
  const { keyward, customer, open } = await setUp();
  expect((await (await open()).submit("/keys/new", { name: "x" })).status).toBe(400);
  const log = (query) => keyward.succeed("get", `/keyward/requests?${query}`);
  expect(await log(`organizationId=${customer.id}`)).toMatchObject({ total: 0, leftOut: 0 });
  expect((await log("status=400")).items).toMatchObject([{ path: "/keyward/portal/keys/new" }]);
});

it("leaves out what an organization with no plan, or a deployment with no request log, does not have", async () => {
  const { customer, open } = await setUp({ settings: { REQUEST_LOG: "off" } });
  await customer.edit({ planId: null });
  const text = textOf(await (await open()).get());
  expect(text).toContain("First key");
  expect(text).not.toMatch(/Current plan|Usage|Failed requests/);
});

it("carries the operator's name and colour, and a way back that sends no Referer", async () => {
  const { keyward, open } = await setUp({ settings: { PORTAL_NAME: "Books & <Co>", PORTAL_COLOR: "#0a7d55" } });
  const { text } = await (await open({ returnUrl: 'https://books.example/account?a="b"#api' })).get();
  expect(text).toContain("<title>Acme · Books &amp; &lt;Co&gt;</title>");
  expect(text).toContain('href="https://books.example/account?a=%22b%22#api" rel="noreferrer">← Return to Books');
  for (const rel of ["icon", "stylesheet"]) {
    const [, address] = new RegExp(`<link rel="${rel}" href="([^"]+)"`).exec(text);
    expect((await keyward.call(address)).text).toContain("#0a7d55");
  }
});
