import { describe, expect, test } from "vitest";
import openApi from "../../../docs/openapi.json";
import { queryD1 } from "../../support/worker/keyward.ts";
import { adminKey, PRO, signedIn, start, textOf } from "./support.ts";

const ENTITIES = { amp: "&", quot: '"', "#39": "'", lt: "<", gt: ">" };
const decode = (html) => html.replace(/&(amp|quot|#39|lt|gt);/g, (_, name) => ENTITIES[name]);

/** What a browser would send for the page's form, untouched. */
function valuesIn({ text }) {
  const form = text.slice(text.indexOf('<form class="stack"'));
  const attribute = (tag, name) => new RegExp(` ${name}="([^"]*)"`).exec(tag)?.[1];
  const inputs = [...form.matchAll(/<input[^>]*>/g)]
    .filter(([tag]) => !tag.includes('"checkbox"') || tag.includes(" checked"))
    .map(([tag]) => [attribute(tag, "name"), attribute(tag, "value") ?? ""]);
  const areas = [...form.matchAll(/(<textarea[^>]*>)\n(.*?)<\/textarea>/gs)].map(([, tag, body]) => [
    attribute(tag, "name"),
    body,
  ]);
  const menus = [...form.matchAll(/(<select[^>]*>)(.*?)<\/select>/gs)].map(([, tag, options]) => [
    attribute(tag, "name"),
    attribute((/<option[^>]* selected[^>]*>/.exec(options) ?? /<option[^>]*>/.exec(options))[0], "value"),
  ]);
  return [...inputs, ...areas, ...menus].map(([name, value]) => [name, decode(value)]);
}

async function open(rules, limits = undefined) {
  const keyward = start({ CACHE_LEASE_MS: "0", UPSTREAMS: "llm=https://llm.example.com" });
  await keyward.succeed("put", "/keyward/plans/pro", PRO);
  await keyward.setPolicy(rules, limits);
  const tab = await signedIn(keyward);
  const send = (path, page, fields) =>
    tab.post(path, [...valuesIn(page).filter(([name]) => !(name in fields)), ...Object.entries(fields)]);
  const review = async (path, fields = {}) => send(path, await tab.get(path), fields);
  const confirm = (path, page) => send(path, page, { step: "save" });
  const save = async (path, fields = {}) => {
    const saved = await confirm(path, await review(path, fields));
    expect(saved.status, textOf(saved)).toBe(303);
  };
  const stored = () => keyward.succeed("get", "/admin/policy");
  const paths = async () => (await stored()).rules.map(({ path }) => path).join(" ");
  return { keyward, tab, send, review, confirm, save, stored, paths };
}

const FIELDS = Object.keys(openApi.components.schemas.Policy.properties.rules.items.properties);
const RATE = { limit: 10, windowSeconds: 1 };
const FULL = {
  path: "/llm/*",
  description: 'Two "lines"\n<here>',
  methods: ["GET", "PROPFIND"],
  role: "Curator",
  scopes: ["llm.use"],
  stream: true,
  keyQuery: "key",
  rateLimit: "slow",
  pathFields: ["file name", "to"],
  inject: { Authorization: "openai/token", "X-Org": "openai/org" },
  upstream: "llm",
  stripPrefix: "/llm",
  timeoutSeconds: 0.5,
  plans: ["pro"],
  cost: 0,
  meter: "llm",
};

describe("the rule form", () => {
  test("holds every field, so that a rule comes back from it as it was", async () => {
    const rules = [FULL, { path: "/docs", public: true }];
    expect(Object.keys({ ...rules[0], ...rules[1] }).sort()).toEqual(FIELDS.toSorted());
    const { review, save, stored } = await open(rules, { slow: RATE });
    expect(textOf(await review("/policy/rules/1/edit"))).toContain("The rules and the limits are the same.");
    for (const number of [1, 2]) await save(`/policy/rules/${number}/edit`);
    expect(await stored()).toEqual({ limits: { slow: RATE }, rules });
  });

  test("adds, moves and deletes, and saves only once confirmed", async () => {
    const { tab, review, confirm, save, paths } = await open([{ path: "/a" }, { path: "/b" }]);
    const reviewed = await review("/policy/rules/new", { path: "/c", position: "2", cost: "5" });
    expect(textOf(reviewed)).toContain("Rule 2 (/c) is added. Cost: 5");
    expect(await paths()).toBe("/a /b");
    await confirm("/policy/rules/new", reviewed);
    expect(await paths()).toBe("/a /c /b");
    await save("/policy/rules/1/move", { position: "3" });
    expect(await paths()).toBe("/c /b /a");
    await confirm("/policy/rules/2/delete", await tab.get("/policy/rules/2/delete"));
    expect(await paths()).toBe("/c /a");
  });

  test.each([
    [{ path: "/{id}" }, "path", "has syntax that is not supported"],
    [{ public: "true", role: "Curator" }, "public", "cannot also ask for a role"],
    [{ methods: "GTE" }, "methods", "Invalid option"],
    [{ inject: "Authorization openai" }, "inject", "Authorization openai is not a header"],
    [{ plans: "gold" }, "plans", "no plan has the id"],
    [{ cost: "1.5" }, "cost", "expected int"],
    [{ position: "0" }, "position", "whole number from 1"],
  ])("puts the fault in %o on its field", async (fields, name, message) => {
    const { review } = await open([{ path: "/a" }, { path: "/b" }]);
    const { status, text } = await review("/policy/rules/2/edit", fields);
    expect(status).toBe(400);
    expect(text).toMatch(new RegExp(`id="notes-${name}"><p class="error">[^<]*${message}`));
  });

  test("answers 404 for a rule, a limit or a version that is not there", async () => {
    const { tab } = await open([{ path: "/a" }]);
    const rules = ["rules/2/edit", "rules/length/move", "rules/0/delete", "limits/constructor/edit", "limits/x/delete"];
    for (const path of [...rules, "versions/9", "versions/x/restore", "versions/1?from=9"]) {
      expect((await tab.get(`/policy/${path}`)).status, path).toBe(404);
    }
  });
});

describe("when someone else saves first", () => {
  test("the change is reviewed again, against the rule that was opened and not its number", async () => {
    const { keyward, tab, confirm, paths } = await open([{ path: "/a" }, { path: "/b" }]);
    const path = "/policy/rules/1/delete";
    const reviewed = await tab.get(path);
    await keyward.setPolicy([{ path: "/theirs" }, { path: "/a" }, { path: "/b" }]);
    const again = await confirm(path, reviewed);
    expect([again.status, await paths()]).toEqual([409, "/theirs /a /b"]);
    expect(textOf(again)).toMatch(/The policy has changed.*Rule 2 \(\/a\) is removed/);
    await confirm(path, again);
    expect(await paths()).toBe("/theirs /b");
  });

  test("an edit to a rule that they changed is refused, and what was typed is kept", async () => {
    const { keyward, review, confirm, stored } = await open([{ path: "/a" }]);
    const reviewed = await review("/policy/rules/1/edit", { description: "Mine" });
    const theirs = await keyward.setPolicy([{ path: "/a", role: "Curator" }]);
    const refused = await confirm("/policy/rules/1/edit", reviewed);
    expect([refused.status, await stored()]).toEqual([409, theirs]);
    expect(textOf(refused)).toMatch(/Someone has changed or deleted this rule.*Mine/);
  });

  test("of racing confirmations, one is saved", async () => {
    const { review, confirm, paths } = await open([]);
    const reviewed = await review("/policy/rules/new", { path: "/a" });
    const replies = await Promise.all([1, 2, 3].map(() => confirm("/policy/rules/new", reviewed)));
    expect([replies.map(({ status }) => status).sort(), await paths()]).toEqual([[303, 409, 409], "/a"]);
  });
});

test("a named limit is added, renamed with its rules, and deleted only when unused", async () => {
  const { tab, review, save, confirm, stored } = await open([{ path: "/a", rateLimit: "slow" }], { slow: RATE });
  expect(textOf(await review("/policy/limits/new", { name: "slow", limit: "1" }))).toContain("another limit has this");
  await save("/policy/limits/new", { name: "spare", limit: "5" });
  await save("/policy/limits/slow/edit", { name: "search", limit: "20" });
  const refused = await tab.get("/policy/limits/search/delete");
  expect([refused.status, textOf(refused)]).toEqual([409, expect.stringContaining("Rule 1 uses this limit.")]);
  await confirm("/policy/limits/spare/delete", await tab.get("/policy/limits/spare/delete"));
  expect(await stored()).toEqual({
    limits: { search: { ...RATE, limit: 20 } },
    rules: [{ path: "/a", rateLimit: "search" }],
  });
});

test("the JSON editor names every field and each fault, and warns of an empty policy", async () => {
  const { tab, review } = await open([FULL], { slow: RATE });
  expect((await tab.get("/policy")).text).toContain(
    "<li>plan pro</li><li>costs 0</li><li>meter llm</li><li>upstream llm</li><li>strips /llm</li><li>waits 0.5 s</li><li>key in ?key=</li>",
  );
  const [, help] = /<p class="hint">(.*?)<\/p>/.exec((await tab.get("/policy/edit")).text);
  expect(FIELDS.filter((field) => !help.includes(field))).toEqual([]);
  const textFor = async (document) => textOf(await review("/policy/edit", { document }));
  expect(await textFor('{"rules": [\n{"path": "/"},\n]}')).toContain("line 2, which has a comma");
  expect(await textFor('{"rules": [{"path": "/", "upstream": "x"}]}')).toContain("Rule 1, upstream: ");
  expect(await textFor('{"rules": []}')).toContain("The policy has no rules, so every request");
});

test("a form cannot grow the policy past what the API would take back", async () => {
  const rules = Array.from({ length: 487 }, (_, index) => ({ path: `/${1000 + index}`, description: "x".repeat(500) }));
  const { review } = await open(rules);
  const reply = await review("/policy/rules/new", {
    path: "/a",
    pathFields: Array(50).fill("x".repeat(128)).join("\n"),
  });
  expect([reply.status, textOf(reply)]).toEqual([413, expect.stringContaining("larger than 256 KB")]);
});

test("a rule of 0.1.0 that today's syntax refuses is named, and its version can still be restored", async () => {
  const { tab, review, save, confirm, paths } = await open([]);
  const document = JSON.stringify({ rules: [{ path: "/a" }, { path: "/:id{[0-9]+}" }] });
  await queryD1("update policy set document = ?, etag = 'old'", document);
  expect(textOf(await review("/policy/rules/1/edit"))).toContain("Rule 2, path: has syntax that is not supported");
  await save("/policy/rules/2/edit", { path: "/:id" });
  await confirm("/policy/versions/3/restore", await tab.get("/policy/versions/3/restore"));
  expect(await paths()).toBe("/a /:id{[0-9]+}");
});

test("a version's page compares it with any other, and offers a reader no restore", async () => {
  const { keyward } = await open([{ path: "/a", role: "Curator" }]);
  await keyward.setPolicy([{ path: "/a" }]);
  const tab = await signedIn(keyward, await adminKey(keyward, ["Admin.Settings.View"]));
  expect(textOf(await tab.get("/policy/versions/3"))).toContain("Lowest role: from Curator to any");
  const older = textOf(await tab.get("/policy/versions/2?from=3"));
  expect(older).toContain("Lowest role: from any to Curator");
  expect(older).not.toContain("Restore");
});
