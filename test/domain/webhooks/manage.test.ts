import { Webhook } from "standardwebhooks";
import { describe, expect, it } from "vitest";
import { listFailingWebhooks } from "../../../src/domain/webhooks/manage.ts";
import { whyNotDeliverable } from "../../../src/domain/webhooks/url.ts";
import { createRuntime } from "../../../src/storage/runtime.ts";
import { outcomes, times } from "../../support/client.ts";
import { SECRETS } from "../../support/secrets.ts";
import { dumpD1, startKeyward } from "../../support/worker/keyward.ts";
import { SECOND, startWithWebhooks, status } from "./support.ts";

const ALL = "/keyward/webhooks";

it("shows the secret once, stores it encrypted, and audits each change without it", async () => {
  const keyward = startWithWebhooks();
  const { url } = keyward.receiver();
  const reply = await keyward.admin.post(ALL, { url, events: ["quota.low", "key.revoke", "quota.low"] });
  expect(reply.status).toBe(201);
  const { secret, ...record } = reply.body;
  expect(secret).toMatch(/^whsec_[A-Za-z\d+/]{43}=$/);
  expect(record).toMatchObject({ url, events: ["key.revoke", "quota.low"], enabled: true, failingSince: null });
  const path = `${ALL}/${record.id}`;
  expect(await keyward.succeed("get", path)).toEqual(record);
  expect(await keyward.succeed("get", ALL)).toEqual({ items: [record], total: 1, nextCursor: null });
  expect(await dumpD1()).not.toContain(secret.slice(6));

  expect(await keyward.succeed("patch", path, { enabled: false })).toEqual({ ...record, enabled: false });
  expect(await keyward.succeed("patch", path, { events: ["*"] })).toEqual({ ...record, enabled: false, events: ["*"] });
  expect((await keyward.admin.delete(path)).status).toBe(204);
  for (const [method, rest] of [
    ["get", ""],
    ["patch", ""],
    ["delete", ""],
    ["post", "/test"],
    ["get", "/deliveries"],
  ]) {
    expect((await keyward.admin[method](path + rest)).outcome).toBe("404 not_found");
  }
  const { items } = await keyward.succeed("get", "/admin/audit?action=webhook");
  expect(items.map(({ action, details }) => [action, details]).reverse()).toEqual([
    ["webhook.create", { origin: "http://localhost", events: record.events, enabled: true }],
    ["webhook.update", { enabled: false, previous: { enabled: true } }],
    ["webhook.update", { events: ["*"], previous: { events: record.events } }],
    ["webhook.delete", { origin: "http://localhost" }],
  ]);
});

it.each([
  [{ events: ["key.revoked"] }, 'events.0: "key.revoked" is not an event; did you mean key.revoke?'],
  [{ events: ["nothing.like.it"] }, "use a name such as key.revoke, or *"],
  [{ events: [] }, "events: must name at least one event, or *"],
  [{ events: "*" }, "events:"],
  [{ secret: "mine" }, "secret: unknown field"],
  [{ url: "hooks" }, "url: must be a URL"],
])("refuses %j when creating and when editing", async (fields, detail) => {
  const keyward = startWithWebhooks();
  const hook = await keyward.addWebhook();
  for (const reply of [
    await keyward.admin.post(ALL, { url: hook.url, events: ["*"], ...fields }),
    await keyward.admin.patch(hook.path, fields),
  ]) {
    expect(reply.outcome).toBe("400 invalid_request");
    expect(reply.body.detail).toContain(detail);
  }
});

it("allows 16 webhooks, even in a race", async () => {
  const keyward = startWithWebhooks();
  const body = { url: keyward.receiver().url, events: ["quota.low"] };
  expect(outcomes(await times(18, () => keyward.admin.post(ALL, body)))).toEqual({ 201: 16, "409 conflict": 2 });
});

it("needs the settings' scope and the audit log's, and a caller outside any organization", async () => {
  const keyward = startWithWebhooks();
  const hook = await keyward.addWebhook();
  const attempt = await keyward.succeed("post", `${hook.path}/test`);
  const { id: organizationId } = await keyward.succeed("post", "/admin/organizations", { name: "Acme" });
  const statuses = async (scopes, fields) => {
    const { key } = await keyward.createKey({ role: "Administrator", scopes, ...fields });
    const { get, post, patch, delete: remove } = keyward.as(key);
    const replies = [
      ...[await get(ALL), await get(hook.path), await get(`${hook.path}/deliveries`)],
      ...[await post(ALL, { url: hook.url, events: ["*"] }), await patch(hook.path, {})],
      ...[await post(`${hook.path}/test`), await post(`${hook.path}/deliveries/${attempt.id}/resend`)],
      await remove(hook.path),
    ];
    return replies.map((reply) => reply.status);
  };
  const [view, edit, audit] = ["Admin.Settings.View", "Admin.Settings.Edit", "Admin.Security.View"];
  expect(await statuses([view, edit])).toEqual(Array(8).fill(403));
  expect(await statuses([audit])).toEqual(Array(8).fill(403));
  expect(await statuses([view, edit, audit], { organizationId })).toEqual(Array(8).fill(403));
  expect(await statuses([view, audit])).toEqual([200, 200, 200, ...Array(5).fill(403)]);
  expect(await statuses([view, edit, audit])).toEqual([200, 200, 200, 201, 200, 200, 200, 204]);
});

describe("the URL, as text", () => {
  it.each([
    "https://example.com",
    "https://hooks.example.com:8443/a?b=c",
    "https://example.com./",
    "https://bücher.example",
  ])("may be %s", (url) =>
    expect([true, false].map((development) => whyNotDeliverable(url, development))).toEqual([undefined, undefined]),
  );

  it.each([
    "http://localhost:3000/a",
    "http://127.0.0.1:3000",
    "https://[::1]/",
    "https://LOCALHOST./",
    "https://2130706433",
    "https://[::ffff:127.0.0.1]",
  ])("may be %s only in development", (url) => {
    expect(whyNotDeliverable(url, true)).toBeUndefined();
    expect(whyNotDeliverable(url, false)).toBe("may name this machine only in development");
  });

  it.each([
    ["must use https", ["http://example.com"]],
    ["not an IP address", ["https://10.0.0.1", "https://192.0.2.1", "https://0xa.1", "https://[fd00::1]", "https://0"]],
    [
      "public host",
      [
        "https://billing",
        "https://billing.",
        "https://db.internal",
        "https://a.local.",
        "https://a.localhost",
        "https://a.home.arpa",
        "https://a.internal..",
      ],
    ],
    ["must be a URL", ["", "example.com", "ftp://example.com", "https://me:pw@example.com", "https://example.com/#a"]],
  ])("is refused with %j", (reason, urls) => {
    for (const url of urls) {
      for (const development of [true, false]) expect(whyNotDeliverable(url, development), url).toContain(reason);
    }
  });

  it("is judged in production when it is saved, and again before it is used", async () => {
    const hook = await startWithWebhooks().addWebhook();
    const production = startKeyward();
    const refused = "url: may name this machine only in development";
    expect((await production.admin.post(ALL, { url: hook.url, events: ["*"] })).body.detail).toBe(refused);
    expect((await production.admin.patch(hook.path, { url: hook.url })).body.detail).toBe(refused);
    await hook.useEnv(production.env);
    expect((await production.succeed("post", `${hook.path}/test`)).error).toContain("only in development");
    expect(hook.requests).toEqual([]);
  });
});

describe("attempts", () => {
  it("are listed newest first, and each can be sent again", async () => {
    const keyward = startWithWebhooks();
    const hook = await keyward.addWebhook(["key.create"]);
    const deliveries = (query = "") => keyward.succeed("get", `${hook.path}/deliveries${query}`);
    expect(await deliveries()).toEqual({ items: [], total: 0, nextCursor: null });
    hook.answer = status(500);
    await keyward.createKey();
    await hook.deliver();
    const [failed] = (await deliveries()).items;
    const [{ id: eventId, body }] = hook.requests;
    expect(failed).toMatchObject({ eventId, body, type: "key.create", status: 500, succeeded: false });
    const failing = () =>
      listFailingWebhooks(createRuntime(keyward.env, keyward.context), { principal: { organizationId: null } });
    expect(await failing()).toEqual([await hook.read()]);

    hook.answer = status(202);
    const resent = await keyward.succeed("post", `${hook.path}/deliveries/${failed.id}/resend`);
    expect(resent).toMatchObject({ eventId, body, status: 202, succeeded: true, error: null });
    expect(await failing()).toEqual([]);
    await hook.pass(60 * SECOND);
    expect(hook.requests, "the retry is no longer needed").toHaveLength(2);

    const sample = await keyward.succeed("post", `${hook.path}/test`);
    const first = await deliveries("?limit=2");
    expect(first).toMatchObject({ items: [sample, resent], total: 3 });
    expect(await deliveries(`?limit=2&cursor=${first.nextCursor}`)).toEqual({
      items: [failed],
      total: 3,
      nextCursor: null,
    });
    expect((await keyward.admin.get(`${hook.path}/deliveries?cursor=x`)).outcome).toBe("400 invalid_request");
    expect((await keyward.admin.post(`${hook.path}/deliveries/x/resend`)).outcome).toBe("404 not_found");
  });

  it("include a sample, which is retried like any event", async () => {
    const keyward = startWithWebhooks();
    const hook = await keyward.addWebhook(["quota.low"]);
    hook.answer = status(302, { location: "/elsewhere" });
    expect(await keyward.succeed("post", `${hook.path}/test`)).toMatchObject({
      succeeded: false,
      error: "The receiver answered 302. Redirects are not followed.",
    });
    hook.answer = status(200);
    await hook.pass(6 * SECOND);
    expect(hook.accepted).toMatchObject([{ type: "webhook.test", data: { webhookId: hook.id } }]);
  });
});

describe("SECRETS_KEY", () => {
  it("is needed to create a webhook", async () => {
    const keyward = startWithWebhooks({ SECRETS_KEY: "" });
    const reply = await keyward.admin.post(ALL, { url: keyward.receiver().url, events: ["*"] });
    expect(reply.outcome).toBe("400 invalid_request");
    expect(reply.body.detail).toContain("SECRETS_KEY");
  });

  it("can be changed, and an event waits while no key opens the secret", async () => {
    const hook = await startWithWebhooks().addWebhook(["key.create"]);
    const redeploy = async (settings) => {
      const keyward = startKeyward({
        ENVIRONMENT: "development",
        SECRETS_KEY: "another-secrets-key-entirely",
        ...settings,
      });
      await hook.useEnv(keyward.env);
      return keyward;
    };
    const reencrypt = (keyward) => keyward.succeed("post", "/keyward/secrets/reencrypt");

    const lost = await redeploy();
    await lost.createKey();
    expect(await hook.deliver()).toEqual([]);
    expect((await hook.read()).lastError).toContain("SECRETS_KEY_PREVIOUS");
    expect(await reencrypt(lost)).toEqual({ reencrypted: 0, unreadable: [`webhook:${hook.id}`] });

    const both = await redeploy({ SECRETS_KEY_PREVIOUS: SECRETS.SECRETS_KEY });
    await hook.pass(6 * SECOND);
    expect(hook.accepted).toHaveLength(1);
    expect(await reencrypt(both)).toEqual({ reencrypted: 1, unreadable: [] });

    await (await redeploy()).createKey();
    expect(await hook.deliver()).toHaveLength(2);
    for (const { body, headers } of hook.accepted) new Webhook(hook.secret).verify(body, headers);
  });
});
