import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { differencesOf } from "../../../src/domain/policy/differences.ts";
import { evaluatePolicy } from "../../../src/domain/policy/evaluate.ts";
import { warningsFor } from "../../../src/domain/policy/warnings.ts";

const of = (rules, loosePatterns = false) => ({ policy: { rules }, loosePatterns });
const messages = (before, after) => warningsFor(of(before), of(after)).map(({ message }) => message);
const ADMIN = { path: "/admin/*", role: "Administrator" };
const OPEN = { path: "/*", public: true };

describe("against every request of a small world", () => {
  const SEGMENTS = ["a", "example", "7", "a.gz", "z", "z.gz", "z.tar.gz", "8"];
  const paths = [[]];
  for (const known of paths) {
    if (known.length < 3) paths.push(...(known.length < 2 ? SEGMENTS : ["z"]).map((next) => [...known, next]));
  }
  const requests = ["GET", "HEAD", "POST", "PUT"].flatMap((method) =>
    paths.map((one) => [method, `/${one.join("/")}`]),
  );

  const rulesOf = (segments) =>
    fc.array(
      fc.record({
        path: fc
          .tuple(fc.array(fc.constantFrom(...segments), { maxLength: 2 }), fc.boolean())
          .map(([parts, subtree]) => `/${[...parts, ...(subtree ? ["*"] : [])].join("/")}`),
        methods: fc.option(fc.subarray(["GET", "HEAD", "POST"], { minLength: 1 }), { nil: undefined, freq: 2 }),
        public: fc.boolean(),
      }),
      { minLength: 2, maxLength: 8 },
    );
  /** Two selections from one list, so that rules are kept, removed, added and moved. */
  const editsOf = (segments) =>
    rulesOf(segments).chain((rules) =>
      fc.tuple(fc.shuffledSubarray(rules), fc.shuffledSubarray(rules, { minLength: 1 })),
    );
  const isPublic = (policy, method, path) => evaluatePolicy(policy, method, path).rule?.public === true;
  const TODAY = ["a", "example", "a.gz", ":id", ":id.gz", ":id.tar.gz"];
  const OLD = ["a", "7", ":id", ":id.gz", ":id{[0-9]+}"];

  it.each([
    ["today's syntax", TODAY, false, false],
    ["a first save after 0.1.0", TODAY, true, false],
    ["a restore of a policy of 0.1.0", TODAY, false, true],
    ["two policies of 0.1.0", OLD, true, true],
  ])(
    "the warnings name exactly the rules that open a request or get none: %s",
    async (_, segments, wasLoose, isLoose) => {
      const seen = { public: 0, shadowed: 0, silent: 0 };
      for (const [oldRules, newRules] of await fc.sample(editsOf(segments), { seed: 16, numRuns: 250 })) {
        const [before, after] = [of(oldRules, wasLoose), of(newRules, isLoose)];
        const [opening, reached] = [new Set(), new Set()];
        for (const request of requests) {
          const { rule, indexes = [] } = evaluatePolicy(after, ...request);
          for (const index of indexes) reached.add(index + 1);
          if (rule?.public && !isPublic(before, ...request)) opening.add(indexes.at(-1) + 1);
        }
        const warnings = warningsFor(before, after);
        const named = (wanted) => new Set(warnings.filter(({ code }) => code === wanted).map(({ rule }) => rule));
        const story = JSON.stringify([oldRules, newRules]);
        expect(named("public"), story).toEqual(opening);
        for (const { method, path } of warnings.flatMap(({ examples }) => examples)) {
          expect([isPublic(before, method, path), isPublic(after, method, path)], story).toEqual([false, true]);
        }
        const unreached = new Set(newRules.map((_, index) => index + 1)).difference(reached);
        // Under two readings a rule can also decide one of them and still be refused by the other.
        expect(isLoose ? named("shadowed").union(unreached) : named("shadowed"), story).toEqual(unreached);
        seen.public += opening.size;
        seen.shadowed += named("shadowed").size;
        seen.silent += warnings.length === 0 ? 1 : 0;
      }
      expect(Math.min(...Object.values(seen))).toBeGreaterThan(30);
    },
  );

  it("the differences turn the old rules into the new", async () => {
    for (const [before, after] of await fc.sample(editsOf(TODAY), { seed: 16, numRuns: 400 })) {
      const changes = differencesOf({ rules: before }, { rules: after });
      const rebuilt = before.filter((_, index) => !changes.some(({ from }) => from === index + 1));
      for (const { from, to, name, fields } of changes.filter(({ kind }) => kind !== "removed")) {
        const altered = fields.map(({ field, after: value }) => [field, value ?? undefined]);
        rebuilt.splice(to - 1, 0, { public: false, ...before[from - 1], path: name, ...Object.fromEntries(altered) });
      }
      expect(rebuilt).toEqual(after);
    }
  });
});

it("warns when a guarding rule is removed, moved down or narrowed, and not when nothing opens", () => {
  const opens = "makes paths public: anyone can call them with no key. For example,";
  expect(messages([ADMIN, OPEN], [OPEN])).toEqual([`Rule 1 (/*) ${opens} GET /admin needed the Administrator role.`]);
  expect(messages([ADMIN, OPEN], [OPEN, ADMIN])).toEqual([
    `Rule 1 (/*) ${opens} GET /admin needed the Administrator role.`,
    "Rule 2 (/admin/*) never applies, because rule 1 (/*) always matches first: move it up, or delete it.",
  ]);
  expect(messages([ADMIN, OPEN], [{ ...ADMIN, methods: ["GET"] }, OPEN])).toEqual([
    `Rule 2 (/*) ${opens} POST /admin needed the Administrator role.`,
  ]);
  expect(messages([], [{ path: "/Café/:id", public: true }])).toEqual([
    `Rule 1 (/Café/:id) ${opens} GET /caf%C3%A9/example was refused.`,
  ]);
  expect(messages([OPEN], [ADMIN, { path: "/docs/*", public: true }, OPEN])).toEqual([]);
  expect(messages([OPEN], [])).toEqual(["The policy has no rules, so every request to your API will be refused."]);
});

it("a public rule for GET opens a path that was guarded for HEAD alone", () => {
  const reads = { ...OPEN, methods: ["GET"] };
  expect(warningsFor(of([{ path: "/files", methods: ["HEAD"] }, reads]), of([reads]))).toMatchObject([
    { code: "public", examples: [{ method: "HEAD", path: "/files" }] },
  ]);
});

describe("at 1,000 rules", () => {
  const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
  const codes = (before, after) => warningsFor(of(before), of(after)).map(({ code }) => code);
  const crossing = [
    ...many(500, (index) => ({ path: `/guarded${index}/:id` })),
    ...many(500, (index) => ({ path: `/:area/open${index}`, public: true })),
  ];

  it("an edit, and a whole new policy, are checked within the limit on work", () => {
    expect(codes(crossing, crossing)).toEqual([]);
    expect(codes(crossing, crossing.slice(1))).toEqual(Array(500).fill("public"));
    const api = (version) =>
      many(1000, (index) => ({ path: `/api/${version}/r${index}/:id/*`, methods: ["GET"], public: index % 2 === 0 }));
    expect(codes(api("v1"), api("v2"))).toEqual(Array(500).fill("public"));
  });

  it("past that limit, the answer says that it is incomplete", () => {
    const covered = [{ path: "/:area/:id", public: true }, ...crossing.slice(0, 500)];
    expect(codes(covered, crossing.slice(500))).toEqual(["unchecked"]);
  });

  it("moving one rule is one change", () => {
    const changes = differencesOf({ rules: crossing }, { rules: [...crossing.slice(1), crossing[0]] });
    expect(changes.map(({ message }) => message)).toEqual(["Rule 1000 (/guarded0/:id) is moved from place 1."]);
  });
});

it("a change gives old and new values, and leaves out what only looks different", () => {
  const rate = (limit) => ({ limit, windowSeconds: 1 });
  const changes = differencesOf(
    {
      limits: { a: rate(1), constructor: rate(1) },
      rules: [{ path: "/a", methods: ["PUT", "GET"], scopes: [] }, ADMIN],
    },
    {
      limits: { a: rate(2) },
      rules: [
        { path: "/a", methods: ["GET", "PUT"], cost: 0 },
        { ...ADMIN, path: "/staff/*" },
      ],
    },
  );
  expect(changes.map(({ message, fields }) => [message, ...fields.map(Object.values)])).toEqual([
    ["Rule 1 (/a) is changed.", ["cost", null, 0]],
    ["Rule 2 (/staff/*) is changed.", ["path", "/admin/*", "/staff/*"]],
    ["The limit a is changed.", ["limit", 1, 2]],
    ["The limit constructor is removed.", ["limit", 1, null], ["windowSeconds", 1, null]],
  ]);
});
