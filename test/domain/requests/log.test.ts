import { createExecutionContext } from "cloudflare:test";
import { Hono } from "hono";
import { describe, expect, it } from "vitest";
import { keyward as guard, requireRole } from "../../../src/http/middleware/index.ts";
import { Verifier } from "../../../src/index.ts";
import { CLIENT_IP, clientOver, requestInit, sha256, times } from "../../support/client.ts";
import { customerOn, MONTHLY } from "../../support/customers.ts";
import { MASTER_KEY } from "../../support/secrets.ts";
import { advanceClock, dumpD1, ORIGIN, queryD1, startKeyward } from "../../support/worker/keyward.ts";

const DAY = 86_400_000;
const OFFICE = "192.0.2.7";
const list = (keyward, query = "") => keyward.succeed("get", `/keyward/requests?${query}`);
const entryOf = async (keyward, { headers, requestId = headers.get("x-request-id") }) =>
  (await list(keyward, `requestId=${requestId}`)).items[0];

async function selling(settings, options) {
  const keyward = startKeyward(settings, options);
  await keyward.setPolicy([
    { path: "/staff/*", role: "Curator" },
    { path: "/chat", cost: 5, meter: "llm" },
    { path: "/*" },
  ]);
  const acme = await customerOn(keyward, { quota: MONTHLY(100) });
  return { keyward, acme, ofAcme: { keyId: acme.keyId, organizationId: acme.id } };
}

describe("the gateway", () => {
  it("logs a refusal whole, and by default no success and no 4xx of the upstream's", async () => {
    const { keyward, acme, ofAcme } = await selling();
    await keyward.as(acme.key).get("/books");
    keyward.upstream.answer = () => new Response("no such book", { status: 404 });
    await keyward.as(acme.key).get("/books/9");
    advanceClock(0);
    const reply = await keyward.as(acme.key).post("/staff/rota?day=monday", {});
    expect(await list(keyward)).toEqual({
      items: [
        {
          requestId: reply.headers.get("x-request-id"),
          at: new Date().toISOString(),
          method: "POST",
          path: "/staff/rota",
          status: 403,
          code: "forbidden",
          detail: "This needs the Curator role.",
          ...ofAcme,
          ip: CLIENT_IP,
          durationMs: 0,
          upstreamMs: null,
          units: 0,
        },
      ],
      total: 1,
      nextCursor: null,
      leftOut: 0,
    });
  });

  it("logs an upstream's 5xx and its silence, as free", async () => {
    const { keyward, acme, ofAcme } = await selling();
    advanceClock(0);
    keyward.upstream.answer = () => {
      advanceClock(120);
      return new Response("oops", { status: 503 });
    };
    const broken = await keyward.as(acme.key).get("/books");
    keyward.upstream.answer = () => Promise.reject(new Error("down"));
    const silent = await keyward.as(acme.key).get("/books");
    expect([await entryOf(keyward, broken), await entryOf(keyward, silent)]).toMatchObject([
      { status: 503, code: "upstream_error", upstreamMs: 120, durationMs: 120, units: 0, ...ofAcme },
      { status: 502, code: "bad_gateway", detail: silent.body.detail, upstreamMs: 0, units: 0, ...ofAcme },
    ]);
  });

  it.each([
    ["revoked_key", ({ keyward, acme }) => keyward.succeed("delete", `/admin/api-keys/${acme.keyId}`)],
    ["inactive_owner", ({ acme }) => acme.edit({ enabled: false })],
    ["quota_exceeded", ({ acme }) => acme.edit({ quota: MONTHLY(0) })],
    ["ip_banned", ({ keyward }) => keyward.succeed("post", "/admin/security/bans", { ip: CLIENT_IP, minutes: 5 })],
  ])("names the key and its organization on %s", async (code, spoil) => {
    const shop = await selling();
    await spoil(shop);
    const reply = await shop.keyward.as(shop.acme.key).get("/books");
    expect(reply.body.code).toBe(code);
    expect(await entryOf(shop.keyward, reply)).toMatchObject({ code, ...shop.ofAcme });
  });

  const shutOut = {
    ip_banned: (keyward) => keyward.succeed("post", "/admin/security/bans", { ip: OFFICE, minutes: 5 }),
    ip_blocked: (keyward) => keyward.succeed("post", "/admin/ip-rules", { cidr: OFFICE, action: "deny" }),
    rate_limited: (keyward) => times(3, () => keyward.send("/books", { ip: OFFICE })),
  };
  it.each(Object.keys(shutOut).flatMap((code) => ["generated", "imported"].map((kind) => [code, kind])))(
    "names a key among strangers on %s, with no further storage call: %s",
    async (code, kind) => {
      const admin = startKeyward();
      await admin.setPolicy([{ path: "/*", rateLimit: "tight" }], { tight: { limit: 3, windowSeconds: 60 } });
      const key = kind === "generated" ? (await admin.createKey()).key : "old-key";
      if (kind === "imported")
        await admin.succeed("post", "/admin/api-keys/import", {
          keys: [{ hash: await sha256(key), scheme: "sha256" }],
        });
      const [{ id: keyId }] = (await admin.succeed("get", "/admin/api-keys")).items;
      await shutOut[code](admin);

      const keyward = startKeyward({ CACHE_LEASE_MS: "60000" });
      advanceClock(0);
      await keyward.send("/books", { key, ip: OFFICE });
      keyward.storage.clear();
      await times(30, () => keyward.send("/books", { key: "a-guess", ip: OFFICE }));
      const reply = await keyward.send("/books", { key, ip: OFFICE });
      expect(keyward.storage.calls.filter(({ kind, operation }) => kind === "DO" && operation === "admit")).toEqual([]);
      expect(await entryOf(keyward, reply)).toMatchObject({ code, keyId });
      expect((await list(keyward, `keyId=${keyId}`)).total).toBe(2);
    },
  );

  it("with `all`, logs a stream at once with its hold, and later with its real cost", async () => {
    const { keyward, acme } = await selling({ REQUEST_LOG: "all" });
    const { readable, writable } = new TransformStream();
    keyward.upstream.answer = () => new Response(readable, { headers: { "content-type": "text/event-stream" } });
    const reply = await keyward.send("/chat", { method: "POST", key: acme.key, json: {} });
    expect(await entryOf(keyward, reply)).toMatchObject({ status: 200, code: "ok", detail: null, units: 5 });
    const events = new Response('data: {"usage":{"total_tokens":42}}\n\ndata: [DONE]\n\n');
    await Promise.all([events.body.pipeTo(writable), reply.text()]);
    await expect.poll(async () => (await entryOf(keyward, reply)).units).toBe(42);
  });

  it("with `off`, logs nothing", async () => {
    const keyward = startKeyward({ REQUEST_LOG: "off" });
    await keyward.whoami("wrong");
    expect(await list(keyward)).toMatchObject({ total: 0, leftOut: 0 });
  });

  it.each([undefined, "EU"])("saves an entry unasked (replica: %s)", async (continent) => {
    const keyward = startKeyward({}, { continent });
    await keyward.whoami("wrong");
    await expect.poll(() => queryD1("select code from request_log")).toEqual([{ code: "invalid_key" }]);
  });
});

it("logs what Keyward's own routes refuse after the decision", async () => {
  const keyward = startKeyward();
  const replies = [
    await keyward.admin.get("/admin/api-keys/nobody"),
    await keyward.call("/admin/api-keys/nobody", { method: "HEAD", key: MASTER_KEY }),
    await keyward.admin.get("/keyward/requests?from=hunter2"),
    await keyward.admin.get("/keyward/requests?hunter2=1"),
  ];
  expect(await Promise.all(replies.map((reply) => entryOf(keyward, reply)))).toMatchObject([
    { status: 404, code: "not_found", detail: "No key has this id.", keyId: "bootstrap" },
    { status: 404, code: "not_found", detail: "No key has this id.", method: "HEAD" },
    { status: 400, code: "invalid_request", detail: expect.stringMatching(/^from: the value is not a date/) },
    { status: 400, detail: "[hidden]: unknown query value" },
  ]);
});

it("logs the cause of a refusal that comes before the decision, or is a page or a proxy's answer", async () => {
  const keyward = startKeyward({ CONSOLE_SHARED_ORIGIN: "true" });
  const server = await keyward.createKey({ scopes: ["Keys.Verify"] });
  const fromElsewhere = { method: "POST", headers: { origin: "https://elsewhere.example" } };
  const replies = [
    await keyward.call("/books", { ip: null }),
    await keyward.admin.get("/keyward/nothing"),
    await keyward.call("/keyward/forward-auth?nginx", { headers: { "x-keyward-proxy-key": server.key } }),
    await keyward.call("/keyward/console/sign-in", fromElsewhere),
    await keyward.call("/keyward/portal/sign-out", fromElsewhere),
  ];
  const crossSite = { status: 403, code: "forbidden", detail: expect.stringMatching(/^Another site/) };
  expect(await Promise.all(replies.map((reply) => entryOf(keyward, reply)))).toMatchObject([
    { status: 400, code: "invalid_request", detail: expect.stringMatching(/no client address/) },
    { status: 404, code: "not_found", detail: "Nothing answers this method at this path." },
    { status: 400, code: "invalid_request", keyId: server.id },
    crossSite,
    crossSite,
  ]);
});

describe("a server's question", () => {
  const END_CLIENT = "192.0.2.44";
  async function asking() {
    const shop = await selling();
    const server = await shop.keyward.createKey({ scopes: ["Keys.Verify"] });
    const question = { key: shop.acme.key, ip: END_CLIENT, method: "PUT", path: "/staff/1?token=abc" };
    const entry = { method: "PUT", path: "/staff/1", status: 403, code: "forbidden", ip: END_CLIENT, ...shop.ofAcme };
    return { ...shop, server, question, entry };
  }

  it("to verify is logged as its client's request, under the id that the server got", async () => {
    const { keyward, server, question, entry } = await asking();
    const reply = await keyward.as(server.key).post("/keyward/verify", question);
    expect(reply.body.requestId).toBe(reply.headers.get("x-request-id"));
    expect((await list(keyward)).items).toMatchObject([{ ...entry, requestId: reply.body.requestId }]);

    const bare = await keyward.as(server.key).post("/keyward/verify", { key: "wrong" });
    expect(await entryOf(keyward, bare)).toMatchObject({ path: "/keyward/verify", status: 401, keyId: null, ip: null });
  });

  it("over RPC is too, and an error carries its id", async () => {
    const { keyward, server, question, entry } = await asking();
    const verifier = new Verifier(createExecutionContext(), keyward.env);
    expect(await entryOf(keyward, await verifier.verify(server.key, question))).toMatchObject(entry);
    const { message } = await verifier.verify(server.key, { cost: -1 }).catch((error) => error);
    const requestId = /^invalid_request: .* \(request (\S+)\)$/.exec(message)[1];
    expect(await entryOf(keyward, { requestId })).toMatchObject({ method: "RPC", status: 400, keyId: server.id });
  });

  it("to forward-auth has the true status, which nginx is not given", async () => {
    const { keyward, acme, server, entry } = await asking();
    await acme.edit({ quota: MONTHLY(0) });
    const headers = {
      "x-keyward-proxy-key": server.key,
      "x-forwarded-method": "PUT",
      "x-forwarded-uri": "/books/1?token=abc",
      "x-keyward-client-ip": END_CLIENT,
    };
    const reply = await keyward.call("/keyward/forward-auth?nginx", { key: acme.key, headers });
    expect([reply.status, await entryOf(keyward, reply)]).toMatchObject([
      403,
      { ...entry, path: "/books/1", status: 429, code: "quota_exceeded" },
    ]);
  });
});

it("logs the middleware's refusals, early and late, and the app's faults", async () => {
  const { keyward, acme, ofAcme } = await selling();
  const app = new Hono()
    .use(guard())
    .get("/early", requireRole("Curator"), (c) => c.text("ok"))
    .get("/late", (c, next) => requireRole("Curator")(c, next))
    .get("/own", (c) => c.text("not yours", 403))
    .get("/broken", () => Promise.reject(new Error("bug")))
    .onError((_, c) => c.text("broken", 500));
  const { as } = clientOver((to, options) => app.request(ORIGIN + to, requestInit(options), keyward.env));
  const entries = [];
  for (const path of ["/early", "/late", "/own", "/broken"])
    entries.push(await entryOf(keyward, await as(acme.key).get(path)));
  expect(entries).toMatchObject([
    { path: "/early", code: "forbidden", ...ofAcme },
    { path: "/late", code: "forbidden", detail: "This needs the Curator role.", units: 0, ...ofAcme },
    undefined,
    { path: "/broken", status: 500, code: "upstream_error", units: 0, ...ofAcme },
  ]);
});

it("keeps no secret that a client put in the path, and no long field", async () => {
  const keyward = startKeyward({ IP_BANNING_ENABLED: "false" });
  const { key } = await keyward.createKey();
  const [imported, short] = ["9f8e7d6c5b4a39281706", "pass/w0rd!"];
  const keys = [imported, short].map((secret) => ({ hash: sha256(secret), scheme: "sha256", enabled: false }));
  await keyward.succeed("post", "/admin/api-keys/import", { keys });
  const escaped = (text) => [...text].map((letter) => `%${letter.charCodeAt(0).toString(16)}`).join("");
  const cases = [
    [`/v1/${key}/books`, "/v1/[hidden]/books"],
    [`/bot${key.slice(0, -9)}.json`, "/[hidden].json"],
    [`/a/${escaped(key)}`, "/a/[hidden]"],
    [`/a/${escaped(key).replaceAll("%", "%25")}`, "/a/[hidden]"],
    [`/a;key=${MASTER_KEY}`, "/a;key=[hidden]"],
    [`/a/${imported}`, "/a/[hidden]"],
    [`/a/${short}/b`, "/a/[hidden]/b", short],
    ["/a%3Ftoken=abc", "/a?[hidden]"],
    ["/books/1984/caf%C3%A9%2Fmenu", "/books/1984/caf%C3%A9%2Fmenu"],
    ["/abc".repeat(3000), `${"/abc".repeat(64).slice(0, 255)}…`],
  ];
  for (const [path, logged, presented] of cases) {
    const reply = await keyward.call(`${path}?api_key=in-the-query`, { key: presented });
    expect((await entryOf(keyward, reply)).path).toBe(logged);
  }
  const stored = await dumpD1();
  for (const secret of [key.slice(16, 40), MASTER_KEY, imported, short, "in-the-query"])
    expect(stored).not.toContain(secret);
});

describe("the list", () => {
  it("filters, pages, and shows a caller in an organization only its own", async () => {
    const { keyward, acme } = await selling({ REQUEST_LOG: "all" });
    const other = await customerOn(keyward);
    const tenant = await acme.addKey({ role: "Administrator", scopes: ["Admin.Security.View"] });
    advanceClock(DAY);
    const from = `from=${new Date().toISOString()}&to=${new Date().toISOString()}`;
    await keyward.as(acme.key).get("/books");
    await keyward.as(acme.key).get("/staff/1");
    const theirs = await keyward.as(other.key).get("/staff/2");
    await keyward.as("not-a-key", "192.0.2.9").get("/wrong");
    advanceClock(1);
    const paths = async (query, key = MASTER_KEY) =>
      (await keyward.as(key).get(`/keyward/requests?${from}&${query}`)).body.items.map(({ path }) => path);

    const expected = {
      "": ["/wrong", "/staff/2", "/staff/1", "/books"],
      [`keyId=${acme.keyId}`]: ["/staff/1", "/books"],
      [`keyId=${acme.keyId}&failed=true`]: ["/staff/1"],
      [`organizationId=${other.id}`]: ["/staff/2"],
      [`organizationId=${other.id}&keyId=${acme.keyId}`]: [],
      "status=403": ["/staff/2", "/staff/1"],
      "status=200": ["/books"],
      "code=invalid_key": ["/wrong"],
      "code=invalid_key&status=403": [],
      "ip=192.0.2.9": ["/wrong"],
      "requestId=nonsense": [],
    };
    for (const [query, wanted] of Object.entries(expected)) expect(await paths(query), query).toEqual(wanted);
    const first = await list(keyward, `${from}&limit=3`);
    expect([first.total, await paths(`cursor=${first.nextCursor}`)]).toEqual([4, ["/books"]]);

    expect(await paths("", tenant.key)).toEqual(["/staff/1", "/books"]);
    const theirId = theirs.headers.get("x-request-id");
    for (const query of [`organizationId=${other.id}`, `keyId=${other.keyId}`, `requestId=${theirId}`])
      expect(await paths(query, tenant.key)).toEqual([]);
  });

  it.each(["code=nope", "status=40", "ip=here", "key=1", "from=2030-01-02&to=2030-01-01"])(
    "refuses %s",
    async (query) => {
      expect((await startKeyward().admin.get(`/keyward/requests?${query}`)).outcome).toBe("400 invalid_request");
    },
  );

  it("forgets an entry after REQUEST_LOG_DAYS", async () => {
    const keyward = startKeyward({ REQUEST_LOG_DAYS: "2" });
    await keyward.whoami("wrong");
    await list(keyward);
    const totals = [];
    for (const days of [1.9, 0.2]) {
      advanceClock(days * DAY);
      await keyward.runCron();
      totals.push((await list(keyward)).total, (await queryD1("select * from request_log")).length);
    }
    expect(totals).toEqual([1, 1, 0, 0]);
  });
});
