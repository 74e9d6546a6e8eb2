import { describe, expect, it } from "vitest";
import { sleep } from "../../support/client.ts";
import { ORIGIN, startKeyward } from "../../support/worker/keyward.ts";

/** Each binding answers with its name and the path that it was asked for. */
const named = (name) => ({ fetch: async (url) => new Response(`${name} ${url.slice(ORIGIN.length)}`) });
const SEVERAL = { UPSTREAMS: "llm = LLM,\nsearch=SEARCH", LLM: named("llm"), SEARCH: named("search") };

async function gateway(rules, settings) {
  const keyward = startKeyward({ ...SEVERAL, UPSTREAM: named("default"), ...settings });
  await keyward.setPolicy(rules);
  const { key } = await keyward.createKey();
  const get = async (path) => {
    const { status, text, outcome } = await keyward.as(key).get(path);
    return status === 200 ? text : outcome;
  };
  return { ...keyward, key, get };
}

const LLM = { upstream: "llm", stripPrefix: "/ai" };

describe("a rule's upstream and stripPrefix", () => {
  it("pick where a request goes, and remove the prefix however it was spelt", async () => {
    const { get } = await gateway([
      { path: "/ai/*", ...LLM },
      { path: "/search/*", upstream: "search" },
      { path: "/t/:tenant/*", stripPrefix: "/t/:tenant/" },
      { path: "/*" },
    ]);
    const expected = {
      "/ai/v1/Models?a=1": "llm /v1/Models?a=1",
      "/AI/v1/": "llm /v1/",
      "/%61i/a%20b": "llm /a%20b",
      "/ai": "llm ",
      "/aim": "default /aim",
      "/search/x": "search /search/x",
      "/t/acme/books": "default /books",
    };
    for (const [path, answer] of Object.entries(expected)) expect(await get(path), path).toBe(answer);
  });

  it("refuse a path whose readings disagree on either", async () => {
    const { get } = await gateway([
      { path: "/ai/search/*", upstream: "search", stripPrefix: "/ai" },
      { path: "/ai/kept/*", upstream: "llm" },
      { path: "/ai/*", ...LLM },
      { path: "/*" },
    ]);
    for (const path of ["/ai%2Fx", "//ai/x", "/ai;v=1/x", "/ai/search%2Fx", "/ai//search", "/ai/kept%2Fx"]) {
      expect(await get(path), path).toBe("400 invalid_request");
    }
    expect(await get("/ai/a%2Fb")).toBe("llm /a%2Fb");
  });

  it("let no path leave its base path or its rule once the prefix is gone", async () => {
    const { get } = await gateway([
      { path: "/ai/admin/*", role: "Administrator", ...LLM },
      { path: "/ai/*", ...LLM },
    ]);
    for (const path of ["/ai/..%2Fx", "/ai/%2e%2e%2fx", "/ai/..;/x", "/ai/%252e%252e/x", "/ai/..%5Cx"]) {
      expect(await get(path), path).toBe("400 invalid_request");
    }
    for (const path of ["/ai/admin", "/ai//admin", "/ai//host/admin", "/ai/%2Fhost/admin"]) {
      expect(await get(path), path).toBe("403 forbidden");
    }
  });

  it.each([
    [{ upstream: "lln" }, 'rules.0.upstream: "lln" is not in the UPSTREAMS setting, which has llm, search'],
    [{ upstream: "constructor" }, "rules.0.upstream"],
    [{ upstream: "https://other.example.net" }, "rules.0.upstream: must be a name"],
    ...["/a", "ai", "/ai/v1", "/ai/*", "/ai//", "/.."].map((stripPrefix) => [{ stripPrefix }, "rules.0.stripPrefix"]),
    [{ timeoutSeconds: 0 }, "rules.0.timeoutSeconds"],
  ])("%j is refused when the policy is saved", async (fields, detail) => {
    const { outcome, body } = await startKeyward(SEVERAL).admin.put("/admin/policy", {
      rules: [{ path: "/ai/*", ...fields }],
    });
    expect([outcome, body.detail]).toEqual(["400 invalid_request", expect.stringContaining(detail)]);
  });

  it("never fall back to another upstream, and spend no quota on one that is missing", async () => {
    const before = await gateway([{ path: "/ai/*", ...LLM }, { path: "/search", upstream: "search" }, { path: "/*" }]);
    const { key } = await before.createKey({ quota: { limit: 1, period: "total" } });
    const after = startKeyward({ ...SEVERAL, UPSTREAMS: "search=SEARCH" });
    const refused = await after.as(key).get("/ai/x");
    expect([refused.outcome, refused.body.detail]).toEqual(["503 misconfigured", expect.stringContaining('"llm"')]);
    expect([(await after.call("/ai/x")).outcome, after.upstream.requests]).toEqual(["401 missing_key", []]);
    const withoutDefault = startKeyward({ ...SEVERAL, UPSTREAM: undefined });
    expect((await withoutDefault.as(key).get("/books")).outcome).toBe("404 not_found");
    expect((await after.as(key).get("/search")).text).toBe("search /search");
  });

  it("are left to the calling server by verify", async () => {
    const { key, succeed } = await gateway([{ path: "/ai/*", ...LLM }]);
    const verdict = async (path) => (await succeed("post", "/keyward/verify", { key, path })).code;
    expect([await verdict("/ai/x"), await verdict("/x")]).toEqual(["ok", "forbidden"]);
  });
});

it("the console is kept off an origin that only named upstreams share", async () => {
  const status = async (settings) =>
    (await startKeyward({ UPSTREAM: undefined, ...settings }).call("/keyward/console/sign-in")).status;
  expect([await status({}), await status(SEVERAL)]).toEqual([200, 403]);
});

it("a rule's timeoutSeconds replaces the setting, for longer or for shorter", async () => {
  const { get } = await gateway(
    [{ path: "/patient", timeoutSeconds: 60 }, { path: "/hasty", stream: true, timeoutSeconds: 0.1 }, { path: "/*" }],
    { UPSTREAM_TIMEOUT_SECONDS: "0.1", UPSTREAM: { fetch: () => sleep(400).then(() => new Response("late")) } },
  );
  expect(await Promise.all(["/patient", "/hasty", "/other"].map(get))).toEqual([
    "late",
    "502 bad_gateway",
    "502 bad_gateway",
  ]);
});
