import { describe, expect, it } from "vitest";
import { seedIpRules } from "../../../scripts/seed.ts";
import { BUILT_IN_SCOPES } from "../../../src/base/access.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { queryD1, startKeyward } from "../../support/worker/keyward.ts";

const KB = 1024;
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const nested = (levels) => (levels === 0 ? 1 : { a: nested(levels - 1) });

describe.each([
  ["/admin/policy", "PUT", 256 * KB, "256 KB", '{"rules":[]}'],
  ["/keyward/verify", "POST", 256 * KB, "256 KB", "{}"],
  ["/admin/api-keys/import", "POST", 2048 * KB, "2 MB", '{"keys":[]}'],
  ["/folders", "POST", 1024 * KB, "1 MB", "{}"],
])("the body of %s", (path, method, limit, named, json) => {
  async function send(body, headers) {
    const keyward = startKeyward();
    await keyward.setPolicy([{ path: "/folders", pathFields: ["dir"] }]);
    return keyward.call(path, {
      method,
      key: MASTER_KEY,
      body,
      headers: { "content-type": "application/json", ...headers },
    });
  }

  it("may be as large as its limit and no larger", async () => {
    expect((await send(json.padEnd(limit))).status).toBe(200);
    const { outcome, body } = await send(json.padEnd(limit + 1));
    expect([outcome, body.detail]).toEqual(["413 too_large", expect.stringContaining(named)]);
  });

  it.each([
    ["with", { "content-length": String(limit + 1) }, 1],
    ["without", {}, limit / (64 * KB) + 3],
  ])("is refused without being read to its end, %s Content-Length", async (_, headers, mostChunks) => {
    let chunks = 0;
    const endless = new ReadableStream({
      pull(controller) {
        chunks++;
        controller.enqueue(new Uint8Array(64 * KB).fill(32));
      },
    });
    expect((await send(endless, headers)).outcome).toBe("413 too_large");
    expect(chunks).toBeLessThanOrEqual(mostChunks);
  });
});

it.each([
  ["meta", "4 KB", (size) => ({ a: "x".repeat(size - 8) }), 4 * KB],
  ["meta", "8 levels", nested, 8],
  ["scopes", "200", (count) => many(count, (index) => `s${index}`), 200],
  ["allowedIps", "100", (count) => many(count, (index) => `192.0.2.${index}`), 100],
])("a key's %s may reach %s and no further", async (field, named, make, limit) => {
  const { admin } = startKeyward();
  expect((await admin.post("/admin/api-keys", { name: "Full", [field]: make(limit) })).status).toBe(201);
  expect((await admin.post("/admin/api-keys", { name: "Over", [field]: make(limit + 1) })).body.errors).toEqual([
    { field, message: expect.stringContaining(named) },
  ]);
});

it("refuses JSON nested a hundred thousand deep", async () => {
  const body = `{"name":"Deep","meta":{"a":${"[".repeat(100_000)}${"]".repeat(100_000)}}}`;
  expect((await startKeyward().call("/admin/api-keys", { method: "POST", key: MASTER_KEY, body })).outcome).toBe(
    "400 invalid_request",
  );
});

it("takes a credential of 4 KB and no more, with no strike for the rest", async () => {
  const keyward = startKeyward({ MAX_FAILED_AUTH_ATTEMPTS: "1" });
  const { outcome, body } = await keyward.as("x".repeat(4 * KB + 1)).get("/books");
  expect([outcome, body.detail]).toEqual(["400 invalid_request", expect.stringContaining("4 KB")]);
  expect(await keyward.whoami("x".repeat(4 * KB))).toBe("401 invalid_key");
});

it("takes a page of 200, 1,000 policy rules and 1,000 imported records, and no more", async () => {
  const { admin } = startKeyward();
  const calls = [
    [200, (count) => admin.get(`/admin/api-keys?limit=${count}`)],
    [1000, (count) => admin.put("/admin/policy", { rules: many(count, (index) => ({ path: `/${index}` })) })],
    [
      1000,
      (count) =>
        admin.post("/admin/api-keys/import", { keys: many(count, () => ({ hash: "a".repeat(64), scheme: "sha256" })) }),
    ],
  ];
  for (const [limit, call] of calls) {
    expect((await call(limit)).status).toBe(200);
    expect((await call(limit + 1)).body).toMatchObject({ status: 400, detail: expect.stringContaining(String(limit)) });
  }
});

it("takes 10,000 IP rules and no more", async () => {
  const keyward = startKeyward();
  await keyward.call("/health");
  await queryD1(seedIpRules(9999));
  const add = () => keyward.admin.post("/admin/ip-rules", { action: "deny", cidr: "192.0.2.1" });
  expect((await add()).status).toBe(201);
  expect((await add()).body).toMatchObject({ status: 400, detail: expect.stringContaining("10000") });
  expect([
    await keyward.whoami(MASTER_KEY, "2001:db8::270f"),
    await keyward.whoami(MASTER_KEY, "2001:db8::2710"),
  ]).toEqual(["403 ip_blocked", "200"]);
});

it("takes 10,000 scope names of the greatest length and no more, and still serves", async () => {
  const keyward = startKeyward();
  const importScopes = (first, count) => {
    const names = many(count, (index) => String(first + index).padStart(128, "s"));
    const record = (index) => ({
      hash: String(first + index).padStart(64, "0"),
      scheme: "sha256",
      scopes: names.splice(0, 200),
    });
    return keyward.admin.post("/admin/api-keys/import", { keys: many(Math.ceil(count / 200), record) });
  };
  expect((await importScopes(0, 10_000 - BUILT_IN_SCOPES.length)).status).toBe(200);
  expect((await importScopes(10_000, 1)).body).toMatchObject({ status: 400, detail: expect.stringContaining("10000") });
  expect((await startKeyward().admin.get("/keyward/whoami")).body.scopes).toHaveLength(10_000);
});

it("refuses a broken body without quoting it, and a key pasted into the wrong field without echoing it", async () => {
  const keyward = startKeyward();
  const { key } = await keyward.createKey();
  const bodies = [
    `{"key": ${key}}`,
    JSON.stringify({ name: "xx", allowedIps: [key], expiresAt: key, role: key, [key]: 1 }),
    new Uint8Array([0x22, 0xe9, 0x22]),
  ];
  for (const body of bodies) {
    const { status, text } = await keyward.call("/admin/api-keys", { method: "POST", key: MASTER_KEY, body });
    expect([status, text.includes(key.slice(0, 8))]).toEqual([400, false]);
  }
});

it("refuses a long path that can be read in many ways, and judges a short one", async () => {
  const { admin } = startKeyward();
  const tangled = (count) => `//a/b${"/%ff".repeat(count)}//c;d/%5Ce%252Ff`;
  expect((await admin.get(tangled(100))).status).toBe(200);
  expect((await admin.get(tangled(3500))).body.detail).toContain("too many ways");
  expect((await admin.get("/%ff".repeat(3500))).status).toBe(200);
});

it("reads no body and no storage for an address that it knows to be banned", async () => {
  const keyward = startKeyward({ UPSTREAM: undefined, CACHE_LEASE_MS: "60000", MAX_FAILED_AUTH_ATTEMPTS: "1" });
  for (let guess = 0; guess < 2; guess++) await keyward.whoami("wrong");
  keyward.storage.clear();
  for (const path of ["/keyward/console/sign-in", "/keyward/console/keys/new", "/admin/api-keys"]) {
    let read = false;
    const body = new ReadableStream(
      {
        pull(controller) {
          read = true;
          controller.close();
        },
      },
      { highWaterMark: 0 },
    );
    expect([(await keyward.call(path, { method: "POST", body })).status, read]).toEqual([403, false]);
  }
  expect(keyward.storage.count("DO")).toBe(0);
});

it("takes a form of 2,000 fields and no more", async () => {
  const { call } = startKeyward({ UPSTREAM: undefined });
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const send = async (count) =>
    (await call("/keyward/console/sign-in", { method: "POST", headers, body: "a=1&".repeat(count) })).status;
  expect([await send(2000), await send(2001)]).toEqual([401, 413]);
});

describe("an unknown query value", () => {
  it.each([
    ...["organisationId", "organization_id", "OrganizationID", "orgId", "organization", "organizationId[]"].map(
      (name) => [name, "organizationId"],
    ),
    ...[
      ["owner", "ownerId"],
      ["serach", "search"],
      ["Status", "status"],
      ["limits", "limit"],
    ],
    ...["_", "t", "v", "ts", "page", "access_token", "api-version", "format", "id", "q"].map((name) => [
      name,
      undefined,
    ]),
  ])("%s is taken for %s", async (name, meant) => {
    const { status, body } = await startKeyward().admin.get(`/admin/api-keys?${name}=1`);
    if (meant) expect(body.errors).toEqual([{ field: name, message: expect.stringContaining(meant) }]);
    else expect(status).toBe(200);
  });
});

describe("a blank query value", () => {
  it.each([
    ["/keyward/usage", "organizationId"],
    ["/keyward/requests", "organizationId"],
    ["/keyward/requests", "keyId"],
    ["/keyward/requests", "requestId"],
    ["/admin/organizations", "externalId"],
    ["/admin/organizations", "planId"],
  ])("is refused by %s for %s, which would otherwise list every customer's", async (path, field) => {
    const reply = await startKeyward().admin.get(`${path}?${field}=`);
    expect(reply).toMatchObject({
      status: 400,
      body: { errors: [{ field, message: expect.stringMatching(/^is blank/) }] },
    });
  });

  it.each(["/keyward/usage?groupBy=", "/admin/organizations?search=", "/admin/api-keys?organizationId=&ownerId="])(
    "is unset in %s",
    async (path) => {
      expect((await startKeyward().admin.get(path)).status).toBe(200);
    },
  );
});
