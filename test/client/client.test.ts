import { once } from "node:events";
import { describe, expect, it } from "vitest";
import { createClient, KeywardError } from "../../src/client/index.ts";
import { times } from "../support/client.ts";
import { deploy, serveOnLoopback } from "../support/node/deployment.ts";
import { sha256 } from "../support/node/key-files.ts";
import { MASTER_KEY } from "../support/secrets.ts";

async function connected(settings = {}, options = {}) {
  const deployment = await deploy({ CACHE_LEASE_MS: "0", ...settings });
  return { deployment, client: createClient({ url: deployment.edgeOrigin, apiKey: MASTER_KEY, ...options }) };
}

async function useCustomerCalls(client, clientWith) {
  const { plans, organizations } = client;
  const limits = { rateLimit: { limit: 100, windowSeconds: 60 }, quota: { limit: 10, period: "total" } };
  for (const id of ["pro", "spare"]) await plans.set(id, { name: "Pro", ...limits });
  await plans.delete("spare");
  expect(await plans.list().all()).toEqual([await plans.get("pro")]);
  const { id } = await organizations.create({ name: "Paying", planId: "pro" });
  expect(await organizations.list({ planId: "pro" }).all()).toMatchObject([{ id }]);
  expect(await organizations.addCredits(id, { amount: 5, reference: "paid" })).toEqual({ credits: 5 });

  const { key } = await client.keys.create({ name: "Paying", organizationId: id });
  const { holdId } = await client.verify({ key, cost: 8, hold: true });
  await client.settle({ holdId, cost: 12 });
  for (const standing of [await clientWith(key).me(), await organizations.standing(id)]) {
    expect(standing).toMatchObject({ planId: "pro", quota: { remaining: 0 }, credits: 3 });
  }
  expect(await client.usage({ organizationId: id }).all()).toMatchObject([{ requests: 1, units: 12 }]);
  expect(await client.usageCsv({ organizationId: id })).toMatch(/^organizationId,.*\r\n.*Paying.*,1,12\r\n$/);
  await expect(client.usageCsv({ from: "May" })).rejects.toMatchObject({ code: "invalid_request" });
  expect((await organizations.portalLink(id, { readOnly: true })).url).toContain("/keyward/portal/");

  const { requestId } = await client.verify({ key, cost: 4 });
  await expect
    .poll(() => client.requests({ requestId }).page(), { interval: 500 })
    .toMatchObject({ items: [{ code: "quota_exceeded", organizationId: id }], leftOut: 0 });
  expect((await client.overview({ hours: 2 })).expiringKeys).toEqual([]);
}

async function useWebhookCalls({ webhooks }) {
  const statuses = [500, 204];
  const { origin } = await serveOnLoopback((_, response) => response.writeHead(statuses.shift()).end());
  const { id, secret } = await webhooks.create({ url: origin, events: ["quota.low"] });
  expect(secret).toMatch(/^whsec_/);
  const failed = await webhooks.test(id);
  await webhooks.resend(id, failed.id);
  expect(await webhooks.deliveries(id).all()).toMatchObject([
    { status: 204, eventId: failed.eventId },
    { status: 500 },
  ]);
  await webhooks.update(id, { enabled: false });
  expect((await webhooks.get(id)).enabled).toBe(false);
  await webhooks.delete(id);
  expect(await webhooks.list().all()).toEqual([]);
}

describe("against Keyward", () => {
  it("has a working call for every operation of the admin API", async () => {
    const calls = [];
    const recording = (url, init) => {
      calls.push(`${init.method} ${new URL(url).pathname}`);
      return fetch(url, init);
    };
    const { client, deployment } = await connected({}, { fetch: recording });
    const { keys, profiles, organizations, roles, ipRules, bans, policy, providerConfigs } = client;

    const { id, key } = await keys.create({ name: "First", quota: { limit: 5, period: "day" } });
    expect(await client.verify({ key, ip: "192.0.2.1" })).toMatchObject({ valid: true, keyId: id });
    expect((await keys.usage(id, { hours: 1 })).quota.remaining).toBe(4);
    await keys.update(id, { name: "Renamed" });
    expect((await keys.get(id)).name).toBe("Renamed");
    const rotated = await keys.rotate(id);
    expect(await client.verify({ key })).toMatchObject({ valid: false, code: "revoked_key" });
    expect((await keys.revokeByValue(rotated.key)).status).toBe("revoked");
    await keys.revoke(id);
    expect(await keys.import([{ hash: sha256("old"), scheme: "sha256" }])).toEqual({ imported: 1, skipped: 0 });
    expect(await keys.revokeAll("all")).toEqual({ revoked: 1 });
    expect(await keys.list({ status: "revoked" }).all()).toHaveLength(2);

    for (const [collection, fields, patch] of [
      [profiles, { name: "Robot" }, { status: "inactive" }],
      [organizations, { name: "Acme" }, { name: "Apex" }],
      [ipRules, { action: "deny", cidr: "192.0.2.0/24" }, { enabled: false }],
    ]) {
      const made = await collection.create(fields);
      await collection.update(made.id, patch);
      expect(await collection.get(made.id)).toMatchObject({ ...fields, ...patch });
      expect(await collection.list().all()).toContainEqual(expect.objectContaining({ id: made.id }));
      await collection.delete(made.id);
      await expect(collection.get(made.id)).rejects.toMatchObject({ code: "not_found", status: 404 });
    }
    expect((await ipRules.check("192.0.2.9")).allowed).toBe(true);
    await roles.set("Consumer", ["orders.read"]);
    expect(await roles.list().all()).toContainEqual({ role: "Consumer", scopes: ["orders.read"] });

    await bans.add({ ip: "2001:db8::1", minutes: 5 });
    const [{ ip }] = await bans.list().all();
    expect((await bans.status(ip)).banned).toBe(true);
    await bans.lift(ip);
    expect((await bans.reportFailure({ ip: "2001:db8::1", source: "login" })).banned).toBe(false);

    const { etag } = await policy.get();
    expect((await policy.set({ rules: [] }, { ifMatch: etag })).policy).toEqual({ rules: [] });
    await expect(policy.set({ rules: [] }, { ifMatch: etag })).rejects.toMatchObject({ code: "conflict" });
    const [, { number }] = await policy.versions().all();
    const earlier = await policy.version(number);
    const review = await policy.compare({ to: number });
    expect([review.changes.length, (await policy.preview(earlier.policy)).changes]).toEqual([3, review.changes]);
    await expect(policy.restore(number, { ifMatch: etag })).rejects.toMatchObject({ code: "conflict" });
    expect((await policy.restore(number, { ifMatch: review.etag })).policy).toEqual(earlier.policy);

    for (const name of ["token", "spare"]) await providerConfigs.set("weather", name, { value: "sunny" });
    await providerConfigs.delete("weather", "spare");
    expect(await providerConfigs.list("weather").all()).toMatchObject([{ name: "token", value: "********" }]);
    expect((await providerConfigs.reencrypt()).unreadable).toEqual([]);
    await providerConfigs.deleteAll("weather");
    expect(await providerConfigs.list().all()).toEqual([]);

    expect(await client.audit({ action: "key.rotate" }).all()).toMatchObject([{ target: id }]);
    expect((await client.securitySummary({ hours: 2 })).totals.bans).toBe(1);
    expect((await client.whoami()).role).toBe("Administrator");
    const feed = new WebSocket(await client.eventsUrl());
    await once(feed, "open");
    const [[event]] = await Promise.all([once(feed, "message"), organizations.create({ name: "Live" })]);
    expect(event.data).toContain('"type"');
    feed.close();

    await useCustomerCalls(client, (apiKey) => createClient({ url: deployment.edgeOrigin, apiKey, fetch: recording }));

    await useWebhookCalls(client);

    expect((await client.diagnostics()).upstreams).toEqual([]);
    const manifest = await client.backups.start();
    const { columns, rows } = await client.backups.readPage("roles");
    expect((await client.backups.planRestore(manifest)).order).toContain("roles");
    await client.backups.restorePage("roles", { saltProof: manifest.saltProof, columns, rows });

    const { paths } = (await deployment.call("/openapi.json")).body;
    const elsewhere = /^\/(health|system\/status|api-keys|admin\/events|keyward\/forward-auth)$|\/64$/;
    const operations = Object.entries(paths)
      .filter(([path]) => !elsewhere.test(path))
      .flatMap(([path, methods]) => Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`));
    const wasCalled = (operation) =>
      calls.some((call) => new RegExp(`^${operation.replace(/\{\w+\}/g, "[^/]+")}$`).test(call));
    expect(operations.length).toBeGreaterThan(40);
    expect(operations.filter((operation) => !wasCalled(operation))).toEqual([]);
  });

  it("pages through a long list", async () => {
    const { client } = await connected();
    await client.keys.import(await times(450, (at) => ({ hash: sha256(`${at}`), scheme: "sha256" })));
    expect(new Set((await client.keys.list().all()).map(({ id }) => id)).size).toBe(450);
    expect(await client.keys.list().page({ limit: 1 })).toMatchObject({ items: [{}], total: 450 });
  });

  it("throws a typed error that names each field at fault", async () => {
    const { client } = await connected();
    const error = await client.keys.create({ name: "x" }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(KeywardError);
    expect(error).toMatchObject({ code: "invalid_request", status: 400, errors: [{ field: "name" }] });
  });
});

describe("against a server that misbehaves", () => {
  const refusal = (status, code, retryAfter) => (response) =>
    response
      .writeHead(status, { "retry-after": retryAfter })
      .end(JSON.stringify({ type: `urn:keyward:problem:${code}`, code, detail: "No." }));
  const success = (response) => response.end('{"id":"a"}');

  /** Gives each reply in turn, and then the last for ever. */
  async function scripted(replies, options) {
    const requests = [];
    const waits = [];
    const { origin } = await serveOnLoopback((request, response) => {
      requests.push(request);
      (replies[requests.length - 1] ?? replies.at(-1))(response);
    });
    const onWait = (seconds) => waits.push(seconds);
    return { requests, waits, client: createClient({ url: origin, apiKey: "a-key", onWait, ...options }) };
  }

  it("waits as told after a 429, whatever the method, and after a 503 on a read", async () => {
    const { client, waits } = await scripted([
      refusal(429, "rate_limited", 2),
      success,
      refusal(503, "unavailable", 1),
      success,
    ]);
    expect([await client.keys.create({ name: "A key" }), await client.keys.get("a")]).toEqual([
      { id: "a" },
      { id: "a" },
    ]);
    expect(waits).toEqual([2, 1]);
  });

  it.each([
    ["a creation after a 503", refusal(503, "unavailable", 1), (client) => client.keys.create({ name: "A key" })],
    ["a sweep after a 503", refusal(503, "unavailable", 1), (client) => client.keys.revokeAll("all")],
    ["through a ban", refusal(403, "ip_banned", 1), (client) => client.whoami()],
    ["on a spent quota", refusal(429, "quota_exceeded", 1), (client) => client.whoami()],
    ["past its bound", refusal(429, "rate_limited", 91), (client) => client.whoami()],
  ])("does not retry %s", async (_case, reply, call) => {
    const { client, requests } = await scripted([reply, success]);
    await expect(call(client)).rejects.toMatchObject({ name: "KeywardError", retryAfter: expect.any(Number) });
    expect(requests).toHaveLength(1);
  });

  it("bounds the sum of its waits", async () => {
    const { client, waits } = await scripted([refusal(429, "rate_limited", 1)], { maxWaitSeconds: 2 });
    await expect(client.whoami()).rejects.toMatchObject({ code: "rate_limited" });
    expect(waits).toEqual([1, 1]);
  });

  it("stops waiting when its signal fires", async () => {
    const stop = new AbortController();
    const options = { signal: stop.signal, maxWaitSeconds: 9999, onWait: () => setTimeout(() => stop.abort()) };
    const { client } = await scripted([refusal(429, "rate_limited", 9000)], options);
    await expect(client.whoami()).rejects.toMatchObject({ name: "AbortError" });
  });

  it("does not follow a redirect, or take another server's page for an answer", async () => {
    const redirect = (response) => response.writeHead(307, { location: "/elsewhere" }).end();
    const { client, requests } = await scripted([redirect, (response) => response.end("<html>")]);
    await expect(client.whoami()).rejects.toMatchObject({ code: "unexpected_reply", status: 307 });
    await expect(client.whoami()).rejects.toMatchObject({ code: "unexpected_reply", status: 200 });
    expect(requests.map(({ url }) => url)).toEqual(["/keyward/whoami", "/keyward/whoami"]);
  });

  it("gives up on a body that never ends, and on a dropped connection", async () => {
    const stalled = await scripted([(response) => response.write("{")], { timeoutMs: 300 });
    await expect(stalled.client.whoami()).rejects.toMatchObject({ code: "timeout" });
    const dropped = await scripted([(response) => response.destroy()]);
    await expect(dropped.client.whoami()).rejects.toMatchObject({ code: "unreachable" });
  });

  it("never lets a missing name widen a call to its collection", async () => {
    const { client, requests } = await scripted([success]);
    for (const name of ["", ".", "..", undefined]) {
      await expect(client.providerConfigs.delete("weather", name)).rejects.toThrow(TypeError);
    }
    expect(requests).toEqual([]);
  });

  it("sends a bearer token when asked", async () => {
    const { client, requests } = await scripted([success], { keyHeader: "Authorization" });
    await client.whoami();
    expect(requests[0].headers.authorization).toBe("Bearer a-key");
  });
});

it("refuses to be set up in a way that would expose the key", () => {
  expect(() => createClient({ url: "http://keyward.example", apiKey: "a-key" })).toThrow(/Plain HTTP/);
  expect(() => createClient({ url: "https://keyward.example", apiKey: "hush\nhush" })).toThrow(
    /^The API key is [^\n]*cannot\.$/,
  );
});
