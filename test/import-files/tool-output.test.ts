// Exports as database shells and spreadsheets really write them.
import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseJsonText } from "../../src/import-files/index.ts";
import { csv, sha256 } from "../support/node/key-files.ts";
import { HASH, OTHER_HASH, problem, problemsIn, read } from "./support.ts";

const joined = (rows, delimiter) => rows.map((cells) => cells.join(delimiter)).join("\n");
const namesIn = (...given) => read(...given).records.map(({ name }) => name);

describe("stray quotation marks", () => {
  const names = ['"Hall screen', 'Monitor 27"'];
  const nameFirst = [
    ["label", "hashed_key", "role"],
    [names[0], HASH, "Consumer"],
    [names[1], OTHER_HASH, "Curator"],
  ];
  const nameLast = nameFirst.map((cells) => cells.toReversed());
  const keys = [
    { name: names[0], hash: HASH, role: "Consumer" },
    { name: names[1], hash: OTHER_HASH, role: "Curator" },
  ];

  describe.each([
    ["before", nameFirst],
    ["after", nameLast],
  ])("%s the hash", (_place, [header, ...body]) => {
    const boxed = (rows) => rows.map((cells) => `| ${cells.join(" | ")} |`).join("\n");
    it.each(
      Object.entries({
        psql: ` ${header.join(" | ")}\n-----+-----+-----\n${joined(body, " | ")}\n(2 rows)\n`,
        mysql: `+---+---+---+\n${boxed([header])}\n+---+---+---+\n${boxed(body)}\n+---+---+---+\n2 rows in set (0.00 sec)`,
        sqlcmd: `${header.join(",")}\n-----,-----,----\n${joined(body, ",")}\n\n(2 rows affected)`,
      }),
    )("are text in %s's table", (_tool, content) => {
      expect(read(content).records).toMatchObject(keys);
    });

    it.each([",", ";", "\t", "|"])("stop a file split by %j, unless it is said not to quote", (delimiter) => {
      const content = joined([header, ...body], delimiter);
      expect(problemsIn(content)).toEqual([problem(2, undefined, /two rows may have merged.*--literal-quotes/)]);
      expect(read(content, { literalQuotes: true }).records).toMatchObject(keys);
    });
  });

  it("are text when one is never closed, between tabs or bars", () => {
    for (const delimiter of "\t|") expect(namesIn(joined(nameFirst.slice(0, 2), delimiter))).toEqual([names[0]]);
  });

  it("cannot add a row through a key's name", () => {
    const name = `x,${OTHER_HASH},Administrator\ny`;
    expect(problemsIn(csv([nameFirst[0], [name, HASH, "Consumer"]]))).toEqual([problem(2, undefined, /merged/)]);
  });

  it("still quote a bar in a table written by hand", () => {
    expect(namesIn(`Name|KeyHash\n---|---\n"a|b"|${HASH}`)).toEqual(["a|b"]);
  });
});

describe("backslashes", () => {
  const tsv = (...names) => joined([["Name", "KeyHash"], ...names.map((name, at) => [name, sha256(`${at}`)])], "\t");

  it("are escapes in what mysql and COPY write", () => {
    const { records, warnings } = read(tsv("LAB\\\\build", "first\\nsecond", "a\\tb", "\\N"));
    expect(records.map(({ name }) => name)).toEqual(["LAB\\build", "first\nsecond", "a\tb", undefined]);
    expect(warnings.join()).toMatch(/read as the escapes.*rows 2, 3, 4\)/);
    const meta = { quote: 'a "b"' };
    const escaped = JSON.stringify(meta).replaceAll("\\", "\\\\");
    expect(read(`hash\tscheme\tmeta\n${HASH}\tsha256\t${escaped}`).records[0].meta).toEqual(meta);
  });

  it("are text where one is no escape, in JSON that needs them, and between commas", () => {
    expect(namesIn(tsv("\\\\host\\share", "LAB\\tina"))).toEqual(["\\\\host\\share", "LAB\\tina"]);
    expect(read(`hash\tscheme\tmeta\n${HASH}\tsha256\t{"dir":"C:\\\\dir"}`).records[0].meta).toEqual({
      dir: "C:\\dir",
    });
    expect(namesIn(`Name,KeyHash\nLAB\\\\build,${HASH}`)).toEqual(["LAB\\\\build"]);
  });

  it("are kept, with a warning, where they could be either", () => {
    const { records, warnings } = read(tsv("LAB\\nina"));
    expect([records[0].name, warnings.join()]).toEqual(["LAB\\nina", expect.stringMatching(/backslash is kept/)]);
  });
});

describe("roles under another heading", () => {
  const file = (heading, ...cells) =>
    csv([["hashed_key", heading], ...cells.map((cell, at) => [sha256(`${at}`), cell])]);

  it.each([
    ["clearance", "Consumer", "curator"],
    ["kind", "admin", "read-only"],
    ["is_admin", "0", "1"],
    ["key_role", "1", "2"],
  ])("stop the import, or give way to a default role: %s", (heading, ...cells) => {
    expect(problemsIn(file(heading, ...cells))).toEqual([problem(undefined, heading, /seems to hold roles/)]);
    const { records, warnings } = read(file(heading, ...cells), { defaultRole: "Consumer" });
    expect(records.map(({ role }) => role)).toEqual([undefined, undefined]);
    expect(warnings.join()).toMatch(new RegExp(`gets the default role: ${heading}`));
  });

  it("are not seen in a column of user names", () => {
    expect(read(file("created_by", "admin", "Administrator")).records[0].role).toBe("Administrator");
    expect(read(file("note", "guest", "Front door", "Garage")).records[0].role).toBe("Administrator");
  });

  it("get a warning in a layout that has no roles", () => {
    expect(read(`KeyHash,Role\n${HASH},Curator`).warnings.join()).toMatch(/seem to hold roles.*: Role/);
  });
});

describe("a bad cell", () => {
  it.each([
    ["CreateDate", "47:12.0", {}],
    ["CreateDate", "########", {}],
    ["CreateDate", "01/02/2024", {}],
    ["LastUsedAt", "0000-00-00 00:00:00", {}],
    ["Prefix", "p".repeat(33), {}],
    ["Name", "q", { name: "Key q" }],
    ["Name", "n".repeat(300), { name: "n".repeat(256) }],
  ])("in %s is only a warning: %s", (column, cell, kept) => {
    const { records, warnings } = read(`KeyHash,${column}\n${HASH},${cell}`);
    expect(records).toEqual([{ hash: HASH, scheme: "sha256", ...kept }]);
    expect(warnings).toContainEqual(expect.stringMatching(new RegExp(`^Column ${column} .*\\(row 2\\)`)));
  });

  it.each(["ExpiresAt", "RevokedAt", "IsActive", "IsRevoked"])("in %s is never guessed", (column) => {
    for (const cell of ["47:12.0", "0000-00-00 00:00:00"]) {
      expect(problemsIn(`KeyHash,${column}\n${HASH},${cell}`)).toMatchObject([{ row: 2, column }]);
    }
  });

  it("stops a short row, whose cells may have slid", () => {
    expect(problemsIn(`KeyHash,CreateDate,IsRevoked,Colour\n${HASH},t,0`)).toMatchObject([{ column: "CreateDate" }]);
  });
});

it.each([
  "(1 row affected)\n\nCompletion time: 2031-03-14T09:15:00.7654321-05:00",
  "(1 Zeile(n) betroffen)\n\nAbschlusszeit: 2031-03-14T09:15:00.7654321+01:00",
  "(1 ligne affectée)\n\nHeure d'achèvement : 2031-03-14T09:15:00.7654321+01:00",
  "(1 row)\n\nTime: 0.412 ms",
  "1 row selected.",
])("takes a tool's footer for no row: %j", (footer) => {
  expect(namesIn(`Name\tKeyHash\tIsActive\nBuild\t${HASH}\t1\n\n${footer}\n`)).toEqual(["Build"]);
});

it.each([
  ["a fixed-width report", `Name  KeyHash\n----- ${"-".repeat(64)}\nBuild ${HASH}`, /fixed-width.*Save Results As CSV/],
  ["a box", `┌──────┬────────────┐\n│ name │ hashed_key │\n├──────┼────────────┤`, /in a box.*sqlite3 -header -csv/],
  [
    "a wrapped table",
    `| label | hashed_key |\n|---|---|\n| Build | ${HASH.slice(0, 60)} |\n|       | ${HASH.slice(60)} |`,
    /wrapped/,
  ],
  [
    "psql's expanded form",
    `-[ RECORD 1 ]---\nlabel      | Build\nhashed_key | ${HASH}`,
    /one field to a line.*psql --csv/,
  ],
  ["sqlite's line form", `     label = Build\nhashed_key = ${HASH}`, /one field to a line/],
  ["an SQL dump", `INSERT INTO keys (id, hashed_key, role) VALUES\n(1, '${HASH}', 'Consumer');`, /SQL dump/],
  ["Kong's YAML", '_format_version: "3.0"\nconsumers:\n- username: pat', /--format json/],
])("names %s, and how to export it", (_form, content, advice) => {
  expect(problemsIn(content)[0].message).toMatch(advice);
});

describe("a fault in JSON", () => {
  it.each([
    ['{\n"rules": [\n{"path": "/"},\n]\n}', "line 3, which has a comma after the last item"],
    ['{\n"rules": [],\n\n}', "line 2, which has a comma after the last item"],
    ['{\n// open\n"rules": []\n}', "line 2, which has a comment"],
    ['{\n"rules": [\n{"public": True}]}', "line 3."],
    ['{\n"rules": [\n', "line 2, where it ends too soon"],
    ["[]\n\n]", "line 3."],
  ])("is placed: %j", (text, place) => {
    expect(() => parseJsonText(text)).toThrow(`This is not valid JSON: see ${place}`);
  });

  it("is placed on whichever line is damaged, and never quoted", async () => {
    const property = fc.property(fc.jsonValue({ maxDepth: 4 }), fc.nat(), (value, draw) => {
      const lines = JSON.stringify([value], null, 1).split("\n");
      const damaged = draw % lines.length;
      const text = lines.with(damaged, `hush${lines[damaged]}`).join("\n");
      expect(() => parseJsonText(text)).toThrow(new RegExp(`^This is not valid JSON: see line ${damaged + 1}\\.$`));
    });
    await fc.assert(property, { seed: 31, numRuns: 200 });
  });
});
