import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { readKeyFile } from "../../src/import-files/index.ts";
import {
  csv,
  ROLE_EXPORT,
  SALTED_EXPORT,
  SCOPED_EXPORT,
  sha256,
  utf16,
  windows1252,
} from "../support/node/key-files.ts";
import { HASH, OTHER_HASH, problem, problemsIn, read } from "./support.ts";

const withColumn = (column, ...cells) =>
  csv([["KeyHash", column], ...cells.map((cell, at) => [sha256(`${at}`), cell])]);
const expiries = (cells, options) =>
  read(withColumn("ExpiresAt", ...cells), options).records.map((key) => key.expiresAt);
const asObjects = ([header, ...rows]) =>
  rows.map((row) => Object.fromEntries(header.map((name, at) => [name, row[at]])));

describe("layouts", () => {
  it("reads roles as given", () => {
    const { layout, records, rows } = read(csv(ROLE_EXPORT));
    expect([layout, rows, records[1].role]).toEqual(["role", [2, 3], "Curator"]);
    expect(records[0]).toEqual({
      hash: sha256("old-radio-key"),
      scheme: "sha256",
      name: "Kitchen radio",
      role: "Consumer",
      createdAt: "2024-05-17T05:15:00.765Z",
    });
  });

  it("makes Administrators of an export that predates roles, and says so", () => {
    const { records, warnings } = read(`label,hashed_key\nRadio,${HASH}`);
    expect(records[0].role).toBe("Administrator");
    expect(warnings.join()).toMatch(/predates roles/);
  });

  it("never takes a blank or misnamed role for Administrator", () => {
    expect(problemsIn(`hashed_key,role\n${HASH},`)).toEqual([problem(2, "role", /empty/)]);
    expect(problemsIn(`hashed_key,key_role\n${HASH},Consumer`)).toEqual([
      problem(undefined, "key_role", /name it "role"/),
    ]);
  });

  it("reads scopes, and keeps lapsed rows lapsed", () => {
    const { layout, records } = read(csv(SCOPED_EXPORT));
    expect(layout).toBe("scoped");
    expect(records[0]).toEqual({
      hash: sha256("old-till-key"),
      scheme: "sha256",
      name: "Café’s till €",
      prefix: "old-till",
      scopes: ["sales.write", "stock.read"],
      enabled: true,
      expiresAt: "2098-06-30T00:00:00.000Z",
      lastUsedAt: "2025-02-20T16:45:10.250Z",
      createdAt: "2025-01-15T09:00:00.000Z",
    });
    expect(records.slice(1)).toMatchObject([
      { revokedAt: "2025-03-20T10:00:00.000Z" },
      { enabled: false },
      { expiresAt: "2025-02-17T09:00:00.000Z" },
    ]);
  });

  it("honours a revocation in any layout, by its flag or by its time", () => {
    const { records, warnings } = read(
      `hashed_key,role,revoked,revoked_at\n${HASH},Consumer,1,\n${OTHER_HASH},Consumer,0,2024-01-31`,
    );
    expect(records.map(({ revokedAt }) => revokedAt)).toEqual([expect.stringMatching(/Z$/), "2024-01-31"]);
    expect(warnings.join()).toMatch(/no time of revocation.*row 2.*stays revoked.*row 3/);
  });

  it("reads salted hashes, and says that they need the old salt", () => {
    const { records, warnings } = read(csv(SALTED_EXPORT));
    expect(records).toMatchObject([
      { scheme: "salted-sha256", role: "Administrator", createdAt: "2021-11-20T08:30:00.000Z" },
      { scheme: "salted-sha256", role: "Curator" },
    ]);
    expect(warnings.join()).toContain("keyward init --salt");
  });

  it("warns of owner, organization and lapse columns that it does not carry over", () => {
    const { records, warnings } = read(`KeyHash,OwnerId,OrganizationId,DeletedAt,Colour\n${HASH},7,9,,red`);
    expect(records).toEqual([{ hash: HASH, scheme: "sha256" }]);
    expect(warnings.join()).toMatch(/not carried over \(OwnerId, OrganizationId\).*will work: DeletedAt\./);
  });

  it("reads Keyward's own records from JSON and from CSV, and refuses an unknown field", () => {
    const record = {
      ...{
        hash: HASH,
        scheme: "sha256",
        name: "Own",
        ownerId: "owner",
        meta: { plan: "pro" },
        expiresAt: "2031-01-31",
      },
      ...{
        allowedIps: ["192.0.2.0/24"],
        rateLimit: { limit: 5, windowSeconds: 60 },
        quota: { limit: 9, period: "day" },
      },
    };
    const cells = Object.values(record).map((value) => (typeof value === "string" ? value : JSON.stringify(value)));
    expect(read(JSON.stringify({ keys: [record] })).records).toEqual([record]);
    expect(read(csv([Object.keys(record), cells])).records).toEqual([record]);
    expect(problemsIn(JSON.stringify([{ ...record, expiry: 1 }]))).toEqual([
      problem(undefined, "expiry", /not a key field/),
    ]);
  });
});

describe("a file as people save it reads like a clean one", () => {
  const clean = csv(SCOPED_EXPORT);
  const [header, ...body] = SCOPED_EXPORT;
  const recast = (change) => csv([header, ...body.map((row) => row.map(change))]);
  const objects = asObjects(SCOPED_EXPORT);

  it.each(
    Object.entries({
      "a byte-order mark": `\ufeff${clean}`,
      "UTF-16": utf16(clean),
      "big-endian UTF-16": utf16(clean).swap16(),
      "unmarked UTF-16": utf16(clean).subarray(2),
      "windows-1252": windows1252(clean),
      semicolons: `sep=;\n${csv(SCOPED_EXPORT, ";")}`,
      tabs: csv(SCOPED_EXPORT, "\t"),
      CRLF: clean.replaceAll("\n", "\r\n"),
      CR: clean.replaceAll("\n", "\r"),
      "upper-case, spaced headers": csv([header.map((name) => name.replace(/[A-Z]/g, " $&").toUpperCase()), ...body]),
      "blank rows": `\n${clean.replaceAll("\n", "\n,,,\n\n")}`,
      "a title": `"Keys, exported on Monday\n\n${clean}`,
      "a trailing delimiter": clean.replaceAll("\n", ",\n"),
      "a repeated header": csv([header, body[0], header, ...body.slice(1)]),
      "psql's table": `${header.join(" | ")}\n----+----\n${body.map((row) => ` ${row.join(" | ")}`).join("\n")}\n(4 rows)\n`,
      "TRUE and FALSE": recast((cell) => ({ t: "TRUE", f: "FALSE" })[cell] ?? cell),
      "1 and 0": recast((cell) => ({ t: "1", f: "0.00E+00" })[cell] ?? cell),
      NULL: recast((cell) => cell || "NULL"),
      "bytes in upper case": recast((cell, at) => (at === 1 ? `\\x${cell.toUpperCase()}` : cell)),
      "a Postgres array": recast((cell) => (cell.startsWith("[") ? "{stock.read,sales.write}" : cell)),
      "scopes with spaces": recast((cell) => (cell.startsWith("[") ? "stock.read sales.write" : cell)),
      JSON: utf16(JSON.stringify(objects, null, 2)),
      "JSON Lines": objects.map((object) => JSON.stringify(object)).join("\r\n"),
      "wrangler's JSON": JSON.stringify([{ results: objects, success: true, meta: {} }]),
    }),
  )("%s", (_form, content) => {
    expect(read(content).records).toEqual(read(clean).records);
  });

  it("says which code page it assumed, and takes another", () => {
    const bytes = Buffer.from(`Name,KeyHash\n\xca\xeb\xfe\xf7,${HASH}`, "latin1");
    expect(read(bytes).warnings[0]).toMatch(/windows-1252.*--encoding/);
    expect(read(bytes, { encoding: "windows-1251" }).records[0].name).toBe("Ключ");
    expect(problemsIn(bytes, { encoding: "klingon" })[0].message).toMatch(/not a known encoding/);
  });

  it("does not let one stray byte spoil the rest of a UTF-8 file", () => {
    const { records, warnings } = read(
      Buffer.concat([Buffer.from(`Name,KeyHash,Note\nGrüße,${HASH},`), Buffer.of(0xe9)]),
    );
    expect([records[0].name, warnings[0]]).toEqual(["Grüße", expect.stringContaining("stray bytes")]);
  });
});

describe("times", () => {
  it.each([
    "2031-03-14 17:05:00",
    "2031-03-14T12:05:00-05",
    "2031-03-14 22:35:00.0000000 +05:30",
    "2031-03-14 17:05:00 +0000 UTC",
    "2031/3/14 17:05",
    "3/14/2031 5:05 PM",
    "14/03/31 17:05",
    "14.03.2031, 17:05:00",
    "14-Mar-2031 17:05",
    "March 14, 2031 at 5:05 p.m.",
    "Fri, 14 Mar 2031 17:05:00 GMT",
    "Fri Mar 14 2031 18:05:00 GMT+0100 (Central European Standard Time)",
    String(Date.UTC(2031, 2, 14, 17, 5)),
    String(Date.UTC(2031, 2, 14, 17, 5) / 1000),
    "47921.7118055556",
  ])("reads %s", (cell) => {
    expect(expiries([cell])).toEqual(["2031-03-14T17:05:00.000Z"]);
  });

  it("reads midnight, noon, never and the ends of time", () => {
    expect(
      expiries(["1/1/2031 12:00 AM", "1/1/2031 12:00 PM", "infinity", "0001-01-01 00:00", "9999-12-31 23:59:59-05"]),
    ).toEqual([
      ...["2031-01-01T00:00:00.000Z", "2031-01-01T12:00:00.000Z", undefined],
      ...["0001-01-01T00:00:00.000Z", "9999-12-31T23:59:59.999Z"],
    ]);
  });

  it("stops at an ambiguous date unless its column or the option settles it", () => {
    expect(problemsIn(withColumn("ExpiresAt", "01/02/2024"))).toEqual([
      problem(2, "ExpiresAt", /01\/02\/2024.*--date-order/),
    ]);
    expect(expiries(["01/02/2024", "13/02/2024"])).toEqual(["2024-02-01", "2024-02-13"]);
    expect(expiries(["01/02/2024", "02/13/2024"])).toEqual(["2024-01-02", "2024-02-13"]);
    expect(expiries(["01/02/2024"], { dateOrder: "mdy" })).toEqual(["2024-01-02"]);
    expect(problemsIn(withColumn("ExpiresAt", "13/02/2024", "02/13/2024", "01/02/2024"))).toMatchObject([{ row: 4 }]);
    expect(problemsIn(withColumn("ExpiresAt", "13/02/2024"), { dateOrder: "mdy" })[0].message).toMatch(/in mdy order/);
  });

  it.each(["2031-02-30", "2031-03-14 25:00", "2031-03-14 17:05 EST", "31/12/99", "0", "soon", "#####"])(
    "refuses %s",
    (cell) => {
      expect(problemsIn(withColumn("ExpiresAt", cell))).toMatchObject([{ row: 2, column: "ExpiresAt" }]);
    },
  );
});

describe("faults", () => {
  it("names the row and column of each, and never repeats a would-be hash", () => {
    const rows = [
      ["Name", "KeyHash", "Scopes", "IsActive"],
      ["Two\nlines", "hunter2", "", "t"],
      [],
      ["x", HASH, "orders.*", "maybe"],
      ["x".repeat(257), OTHER_HASH, "", ""],
    ];
    const problems = problemsIn(`Title\n${csv(rows)}`);
    expect(problems).toEqual([
      problem(3, "KeyHash", /64 hexadecimal/),
      problem(5, "Scopes", /"orders.\*" is not a scope/),
      problem(5, "IsActive", /"maybe"/),
      problem(6, "IsActive", /empty/),
    ]);
    expect(JSON.stringify(problems)).not.toContain("hunter2");
  });

  it.each([
    ["an unknown role", `hashed_key,role\n${HASH},Admin`, problem(2, "role", /"Admin" is not a role/)],
    ["a row cut short", `KeyHash,Name,IsRevoked\n${HASH},Cut`, problem(2, "IsRevoked", /missing/)],
    ["an unquoted comma", `KeyHash,Name\n${HASH},Doe, Jane`, problem(2, undefined, /quotes/)],
    ["an open quote", `KeyHash,Name\n${HASH},Fine\n${OTHER_HASH},"Open`, problem(3, undefined, /never closed/)],
    ["a hash both live and revoked", `KeyHash,IsRevoked\n${HASH},f\n${HASH},t`, problem(3, "KeyHash", /row 2/)],
    ["two columns at odds", `KeyHash,IsActive,enabled\n${HASH},t,f`, problem(2, "enabled", /disagrees/)],
    ["a bad range", `hash,scheme,allowedIps\n${HASH},sha256,10.1.2/32`, problem(2, "allowedIps", /10.1.2\/32/)],
    ["a hash with no scheme", `hash\n${HASH}`, problem(undefined, undefined, /"scheme"/)],
    ["broken JSON", `[\n{"KeyHash": "${HASH}"\n]`, problem(undefined, undefined, /JSON: see line 3/)],
    ["another file", "a,b\n1,2", problem(undefined, undefined, /hashed_key, KeyHash/)],
    ["a workbook", "PK\x03\x04", problem(undefined, undefined, /workbook/)],
    ["nothing", "", problem(undefined, undefined, /empty/)],
  ])("refuses %s", (_fault, content, expected) => {
    expect(problemsIn(content)).toEqual([expected]);
  });
});

describe("properties", () => {
  const settings = { seed: 6021, numRuns: 200 };
  const name = fc
    .string({ unit: fc.constantFrom(..."aZ é語,;|\t\"'\\\n😀"), maxLength: 20 })
    .map((text) => `k${text}k`);
  const time = fc.date({ min: new Date(0), max: new Date("9999-01-01"), noInvalidDate: true });
  const keys = fc.array(fc.record({ name, enabled: fc.boolean(), time }), { minLength: 1, maxLength: 8 });
  const [delimiters, encodings] = [fc.constantFrom(",", ";", "\t", "|"), fc.constantFrom(String, utf16)];

  it("reads back whatever was written, with any delimiter, line end and encoding", async () => {
    const property = fc.property(
      keys,
      delimiters,
      fc.constantFrom("\n", "\r\n"),
      encodings,
      (given, delimiter, end, encode) => {
        const records = given.map(({ time, ...key }, at) => ({
          ...key,
          hash: sha256(`${at}`),
          expiresAt: time.toISOString(),
        }));
        const rows = records.map((key) => [
          key.name,
          key.hash,
          key.enabled,
          key.expiresAt.replace("T", " ").replace("Z", "+00"),
        ]);
        const text = csv([["Name", "KeyHash", "IsActive", "ExpiresAt"], ...rows], delimiter).replaceAll("\n", end);
        expect(read(encode(text)).records).toEqual(records.map((record) => ({ ...record, scheme: "sha256" })));
      },
    );
    await fc.assert(property, settings);
  });

  it("never revives a revoked key in a file that was cut off", () => {
    const whole = csv([SCOPED_EXPORT[0], SCOPED_EXPORT[2]]);
    const cuts = Array.from(whole, (_, length) => whole.slice(0, length + 1));
    const accepted = cuts.filter((cut) => problemsIn(cut).length === 0);
    expect(accepted.length).toBeGreaterThan(0);
    expect(accepted.filter((cut) => !read(cut).records[0].revokedAt)).toEqual([]);
  });

  it("answers a damaged file with sound records or a KeyFileError", async () => {
    const files = fc.constantFrom(csv(SCOPED_EXPORT), JSON.stringify(asObjects(SCOPED_EXPORT)));
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 });
    const property = fc.property(files, damage, (text, changes) => {
      const bytes = Buffer.from(text);
      for (const [place, byte] of changes) bytes[place % bytes.length] = byte;
      if (problemsIn(bytes).length > 0) return;
      for (const { hash } of read(bytes).records) expect(hash).toMatch(/^[0-9a-f]{64}$/);
    });
    await fc.assert(property, settings);
  });
});

it("takes a file of 100 columns and no more, as CSV or JSON", () => {
  const record = (columns) => ({
    KeyHash: sha256("a"),
    ...Object.fromEntries(Array.from({ length: columns - 1 }, (_, index) => [`c${index}`, 1])),
  });
  for (const write of [
    (given) => csv([Object.keys(given), Object.values(given)]),
    (given) => JSON.stringify([given]),
  ]) {
    expect(readKeyFile(Buffer.from(write(record(100)))).records).toHaveLength(1);
    expect(() => readKeyFile(Buffer.from(write(record(101))))).toThrow(/more than 100 columns/);
  }
});
