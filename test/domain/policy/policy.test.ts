import { describe, expect, it } from "vitest";
import mediaServer from "../../../examples/policies/media-server.json";
import publicRead from "../../../examples/policies/public-read.json";
import { MASTER_KEY } from "../../support/secrets.ts";
import { queryD1, startKeyward } from "../../support/worker/keyward.ts";

const ROLES = ["Consumer", "Curator", "Administrator"];

/** Checks each [method, path, lowest role] for no key and for every role. */
async function walk(keyward, table) {
  const keys = await Promise.all(ROLES.map((role) => keyward.createKey({ role })));
  for (const [method, path, lowest] of table) {
    const seen = [];
    for (const { key } of [{}, ...keys]) seen.push((await keyward.call(path, { method, key })).status);
    const admitted = (rank) => lowest === "public" || (lowest !== "nobody" && rank >= ROLES.indexOf(lowest));
    const expected = [lowest === "public" ? 200 : 401, ...ROLES.map((_, rank) => (admitted(rank) ? 200 : 403))];
    expect(seen, `${method} ${path}`).toEqual(expected);
  }
}

describe("whole policies", () => {
  it("the default", () =>
    walk(startKeyward(), [
      ["GET", "/books", "Consumer"],
      ["HEAD", "/", "Consumer"],
      ["POST", "/books", "Curator"],
      ["OPTIONS", "/books", "Curator"],
      ["GET", "/admin", "Administrator"],
      ["GET", "/admin/reports", "Administrator"],
      ["GET", "/administrators", "Consumer"],
    ]));

  it("public read", async () => {
    const keyward = startKeyward();
    await keyward.setPolicy(publicRead.rules);
    await walk(keyward, [
      ["GET", "/books", "public"],
      ["HEAD", "/books/1", "public"],
      ["DELETE", "/books/1", "Consumer"],
    ]);
  });

  it("media server", async () => {
    const keyward = startKeyward();
    await keyward.setPolicy(mediaServer.rules);
    await walk(keyward, [
      ["GET", "/hubs/abc", "Consumer"],
      ["POST", "/hubs/intercom/negotiate", "Consumer"],
      ["GET", "/stream/42", "Consumer"],
      ["GET", "/metadata/claims/42", "Consumer"],
      ["PATCH", "/metadata/lock-claim", "Curator"],
      ["PATCH", "/metadata/resolve", "Curator"],
      ["GET", "/settings/providers", "Curator"],
      ["PUT", "/settings/providers", "Administrator"],
      ["PUT", "/settings/providers/books", "Administrator"],
      ["GET", "/settings/folders", "Administrator"],
      ["POST", "/settings/test-path", "Administrator"],
      ["POST", "/ingestion/scan", "Administrator"],
      ["GET", "/admin/reports", "Administrator"],
      ["GET", "/profiles/7/avatar", "Administrator"],
      ["GET", "/metadata/other", "nobody"],
    ]);
    expect((await keyward.admin.get("/stream/42")).headers.get("ratelimit-policy")).toBe('"streaming";q=100;w=60');
    expect((await keyward.admin.put("/settings/folders", { watch_directory: "/etc" })).status).toBe(400);
  });
});

describe("matching", () => {
  const rules = [
    { path: "/docs/internal/*", role: "Curator" },
    { path: "/docs/*", methods: ["get"], public: true },
    { path: "/orders/:id", methods: ["PUT"], role: "Curator" },
    { path: "/Café/", role: "Curator" },
    { path: "/admin/*", role: "Administrator" },
    { path: "/*", role: "Consumer" },
  ];

  it("goes by whole segments, the first rule, and no case, escape or trailing slash", async () => {
    const keyward = startKeyward();
    await keyward.setPolicy(rules);
    await walk(keyward, [
      ["GET", "/docs", "public"],
      ["HEAD", "/DOCS/a/b/", "public"],
      ["POST", "/docs", "Consumer"],
      ["GET", "/docs-private", "Consumer"],
      ["GET", "/docs/internal", "Curator"],
      ["PUT", "/orders/7/", "Curator"],
      ["PUT", "/orders", "Consumer"],
      ["PUT", "/orders/7/notes", "Consumer"],
      ["GET", "/CAF%C3%89", "Curator"],
      ["GET", "/%61dmin/x", "Administrator"],
    ]);
  });

  it("matches the literal suffix of a variable segment", async () => {
    const keyward = startKeyward();
    const open = ["/v1/models/:model:countTokens", "/files/:name.png", "/files/:name.tar.gz/parts", "/literal/%3Aid"];
    await keyward.setPolicy([...open.map((path) => ({ path, public: true })), { path: "/*", role: "Curator" }]);
    const guarded = [
      ...["/v1/models/m1:generateContent", "/v1/models/:countTokens", "/v1/models/m1:countTokens:x", "/literal/7"],
      ...[
        "/files/secrets.env",
        "/files/apng",
        "/files/secrets.env;.png",
        "/files/secrets.env%3F.png",
        "/files/a.gz/parts",
      ],
    ];
    await walk(keyward, [
      ...[
        "/v1/models/m1:countTokens",
        "/v1/models/m1%3AcountTokens",
        "/files/a.b.PNG",
        "/files/a.tar.gz/parts",
        "/literal/:id",
      ].map((path) => ["GET", path, "public"]),
      ...guarded.map((path) => ["GET", path, "Curator"]),
    ]);
  });

  it("holds a policy that 0.1.0 stored to what it said and to what it did", async () => {
    await startKeyward().call("/health");
    const rules = [
      { path: "/files/:name.png", public: true },
      { path: "/orders/:id{[0-9]+}", public: true },
      { path: "/reports/:name.pdf", role: "Administrator" },
      { path: "/range/:from-:to", role: "Curator" },
      { path: "/*", role: "Consumer" },
    ];
    await queryD1("insert into policy values (1, ?, 'AAAAAAAAAAAA')", JSON.stringify({ rules }));
    const keyward = startKeyward();
    expect(await keyward.succeed("get", "/admin/policy")).toEqual({ rules });
    await walk(keyward, [
      ["GET", "/files/a.png", "public"],
      ["GET", "/files/secrets.env", "Consumer"],
      ["GET", "/orders/7", "public"],
      ["GET", "/orders/export", "Consumer"],
      ["GET", "/reports/a.txt", "Administrator"],
      ["GET", "/range/1-2", "Curator"],
    ]);
  });

  it("holds an ambiguous path to the rule of each reading", async () => {
    const keyward = startKeyward();
    await keyward.setPolicy(rules);
    const toAdmin = [
      "//admin/x",
      "/admin//x",
      "/admin%2Fx",
      "/admin%5Cx",
      "/admin;a=b/x",
      "/%2561dmin/x",
      "//host/admin/x",
      "/admin%3F/x",
      "/adm%C4%B1n/x",
    ];
    await walk(keyward, [
      ...toAdmin.map((path) => ["GET", path, "Administrator"]),
      ["GET", "/docs//internal", "Curator"],
      ["GET", "/docs%2Fa", "Consumer"],
    ]);
  });

  it.each([
    "/docs/..%2Fadmin",
    "/docs/%252e%252e/admin",
    "/docs/..;/admin",
    "/docs/%2e%2e%5cadmin",
    "/docs/a%00",
    "/docs/%c0%ae",
    "/docs/%2525252561",
  ])("refuses %s", async (path) => {
    const keyward = startKeyward();
    await keyward.setPolicy(rules);
    expect((await keyward.admin.get(path)).outcome).toBe("400 invalid_request");
    expect(keyward.upstream.requests).toEqual([]);
  });

  it.each(["/vhosts/%2F/queues", "/vhosts/a;b//c", "/vhosts/100%25", "/vhosts/%E9?q=%2F&a=b+c&&"])(
    "forwards %s unchanged",
    async (target) => {
      const keyward = startKeyward();
      await keyward.setPolicy([{ path: "/vhosts/*", role: "Consumer" }]);
      expect((await keyward.admin.get(target)).status).toBe(200);
      expect(keyward.upstream.requests[0].url).toBe(`https://api.example.com${target}`);
    },
  );

  it("needs every scope of a rule, and names those lacking", async () => {
    const keyward = startKeyward();
    await keyward.setPolicy([{ path: "/orders", scopes: ["orders.read", "orders.write"] }]);
    const reader = await keyward.createKey({ scopes: ["orders.read"] });
    const writer = await keyward.createKey({ scopes: ["orders.read", "orders.write"] });
    expect((await keyward.as(reader.key).get("/orders")).body.detail).toBe("This needs the scope orders.write.");
    expect((await keyward.as(writer.key).get("/orders")).status).toBe(200);
  });

  it("skips only steps 6 to 9 on a public rule", async () => {
    const keyward = startKeyward({ IP_FILTER_BLACKLIST: "192.0.2.1" });
    await keyward.setPolicy(publicRead.rules);
    expect((await keyward.call("/books", { key: "wrong" })).status).toBe(200);
    expect((await keyward.call("/books", { ip: "192.0.2.1" })).outcome).toBe("403 ip_blocked");
    expect((await keyward.call("/books", { headers: { upgrade: "websocket" } })).outcome).toBe("403 forbidden");
  });
});

describe("storing", () => {
  it.each([
    [{ path: "books" }, "path"],
    [{ path: "/a/*/b" }, "path"],
    [{ path: "/a*" }, "path"],
    [{ path: "/a/{id}" }, "path"],
    [{ path: "/a/../b" }, "path"],
    ...[":id{[0-9]+}", ":id(\\d+)", ":id+", ":from-:to", ":name.:ext", ":", "v{n}", "<int:id>", "[id]", "(a|b)"].map(
      (segment) => [{ path: `/a/${segment}` }, "path"],
    ),
    [{ path: "/a", methods: ["GTE"] }, "methods.0"],
    [{ path: "/a", role: "Admin" }, "role"],
    [{ path: "/a", roles: "Curator" }, "roles"],
    [{ path: "/a", public: true, role: "Curator" }, "public"],
    [{ path: "/a", rateLimit: "constructor" }, "rateLimit"],
    [{ path: "/a", inject: { "X-Keyward-Role": "a/b" } }, "inject.X-Keyward-Role"],
    [{ path: "/a", inject: { Authorization: "token" } }, "inject.Authorization"],
  ])("refuses the whole policy for %j", async (rule, field) => {
    const keyward = startKeyward();
    const { status, body } = await keyward.admin.put("/admin/policy", { rules: [{ path: "/*", public: true }, rule] });
    expect([status, body.errors.map((error) => error.field)]).toEqual([400, [`rules.1.${field}`]]);
    expect((await keyward.call("/books")).status).toBe(401);
  });

  it("honours If-Match, for one of two writers", async () => {
    const { admin, succeed } = startKeyward();
    const etag = (await admin.get("/admin/policy")).headers.get("etag");
    const replies = await Promise.all(
      [etag, `W/${etag}`].map((tag) => admin.put("/admin/policy", publicRead, { "if-match": tag })),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 409]);
    const stored = await admin.get("/admin/policy");
    expect(stored.body).toEqual(publicRead);
    expect(stored.headers.get("etag")).toBe(replies.find(({ status }) => status === 200).headers.get("etag"));
    expect((await succeed("get", "/admin/audit?action=policy.update")).total).toBe(1);
  });

  it.each([
    ["a byte-order mark", (text) => new TextEncoder().encode(`\ufeff${text}`)],
    ["UTF-16", (text) => Uint16Array.from(`\ufeff${text}`, (character) => character.charCodeAt(0))],
  ])("reads a policy file saved with %s", async (_, encode) => {
    const body = encode(JSON.stringify(publicRead, null, 2).replaceAll("\n", "\r\n"));
    expect((await startKeyward().call("/admin/policy", { method: "PUT", key: MASTER_KEY, body })).body).toEqual(
      publicRead,
    );
  });
});
