import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { policyDocument } from "../../../src/domain/policy/document.ts";
import { evaluatePolicy } from "../../../src/domain/policy/evaluate.ts";
import { filePathProblem } from "../../../src/domain/policy/file-paths.ts";
import { checkJsonPaths } from "../../../src/domain/policy/path-fields.ts";
import { decodeEscapes, readingsOf } from "../../../src/domain/policy/readings.ts";
import { anyText, check, textOf } from "../../support/properties.ts";

describe("paths and policy", () => {
  const trickyPath = textOf(
    "/",
    "/",
    "admin",
    "%61dmin",
    "ADMIN",
    "docs",
    "%2F",
    "%252F",
    "%5C",
    ";x",
    ".",
    "%2e",
    "%",
    "%3F",
  ).map((rest) => `/${rest}`);
  const lenient = (text) =>
    text.replace(/%([0-7][0-9a-f])/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  const resolve = (path) => new URL(`http://server${path.replaceAll("%", "%25")}`).pathname.replace(/\/+/g, "/");
  const servers = [
    (path) => resolve(lenient(path)),
    (path) => resolve(lenient(lenient(path))),
    (path) => resolve(lenient(path.replace(/;[^/]*/g, ""))),
    (path) => URL.parse(path, "http://server")?.pathname ?? "",
  ];

  it("never take for public a path that some server routes to /admin", async () => {
    const policy = {
      rules: [
        { path: "/admin/*", role: "Administrator" },
        { path: "/*", public: true },
      ],
    };
    let guarded = 0;
    await fc.assert(
      fc.property(trickyPath, (path) => {
        if (!servers.some((server) => /^\/admin(\/|$)/i.test(server(path)))) return;
        guarded++;
        expect(evaluatePolicy({ policy }, "GET", path).rule?.public).toBeFalsy();
      }),
      { seed: 7, numRuns: 5000 },
    );
    expect(guarded).toBeGreaterThan(100);
  });

  it("decode escapes as the platform does, and only the ASCII of a run that it refuses", async () => {
    const edges = [
      0x2f, 0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc1, 0xc2, 0xdf, 0xe0, 0xe1, 0xed, 0xef, 0xf0, 0xf4, 0xf5,
    ];
    const escaped = (bytes) => [...bytes].map((byte) => `%${byte.toString(16).padStart(2, "0")}`).join("");
    const run = fc.oneof(
      fc.array(fc.constantFrom(...edges), { maxLength: 4 }),
      anyText.map((text) => new TextEncoder().encode(text)),
    );
    await check(run.map(escaped), (text) => {
      let expected = lenient(text);
      try {
        expected = decodeURIComponent(text);
      } catch {}
      expect(decodeEscapes(`a${text}b`)).toBe(`a${expected}b`);
    });
  });

  it("give any text readings or a reason", async () => {
    await check(fc.oneof(anyText, trickyPath), (text) => {
      const readings = readingsOf(`/${text}`);
      expect(readings.problem ?? readings[0]).toBeDefined();
    });
  });

  it("choose the rule that a plain scan would", async () => {
    const segments = (...choices) => fc.array(fc.constantFrom(...choices), { maxLength: 3 });
    const rule = fc.record({
      parts: segments("a", "b", ":id"),
      subtree: fc.boolean(),
      methods: fc.constantFrom(undefined, ["GET"], ["PUT"]),
    });
    await check(
      fc.array(rule, { maxLength: 12 }),
      segments("a", "b", "c"),
      fc.constantFrom("GET", "HEAD", "PUT"),
      (given, path, method) => {
        const rules = given.map(({ parts, subtree, methods }) => ({
          path: `/${[...parts, ...(subtree ? ["*"] : [])].join("/")}`,
          methods,
        }));
        const expected = given.findIndex(
          ({ parts, subtree, methods }) =>
            (methods?.includes(method.replace("HEAD", "GET")) ?? true) &&
            (subtree ? path.length >= parts.length : path.length === parts.length) &&
            parts.every((part, index) => part === ":id" || part === path[index]),
        );
        expect(
          evaluatePolicy({ policy: policyDocument.parse({ rules }) }, method, `/${path.join("/")}`).indexes?.[0] ?? -1,
        ).toBe(expected);
      },
    );
  });

  it("accept only policies that save, reload and match their own paths", async () => {
    await check(fc.oneof(textOf("/", "a", "é", "*", ":", "%2F", "%2A", ".", " ", ";"), anyText), (rest) => {
      const { data } = policyDocument.safeParse({ rules: [{ path: `/${rest}` }, { path: "/*" }] });
      if (!data) return;
      expect(policyDocument.parse(JSON.parse(JSON.stringify(data)))).toEqual(data);
      expect(evaluatePolicy({ policy: data }, "GET", data.rules[0].path.replace("*", "x")).indexes[0]).toBe(0);
    });
  });

  it("find a bad file path wherever the parsed JSON has one", async () => {
    const { tree } = fc.letrec((tie) => ({
      tree: fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom("/etc", "/ok", 'a":{', "dir", "]\\", 1, null),
        fc.array(tie("tree"), { maxLength: 3 }),
        fc.dictionary(fc.constantFrom("dir", "other", "/etc", '"{'), tie("tree"), { maxKeys: 3 }),
      ),
    }));
    const isBad = (value, watched) =>
      typeof value === "object" && value !== null
        ? Object.entries(value).some(([name, child]) => isBad(child, watched || name === "dir"))
        : watched && value === "/etc";
    await check(
      tree,
      (value) =>
        void expect(checkJsonPaths(["dir"], JSON.stringify(value, null, 1)) !== undefined).toBe(isBad(value, false)),
    );
    await check(
      anyText,
      fc.constantFrom("/", "\\", "%2f"),
      (text, slash) => void expect(filePathProblem(`${text}/x${slash}..${slash}y`)).toBeDefined(),
    );
  });
});
