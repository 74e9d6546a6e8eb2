import { expect, it } from "vitest";
import { readWorkbook } from "../../src/cli/workbook.ts";
import { HASH, OTHER_HASH, workbook } from "../import-files/support.ts";

const HEADER = ["Name", "KeyHash", "IsActive", "ExpiresAt", "CreateDate"];
const read = (sheets, options = {}) => readWorkbook(workbook(sheets), options);

it("reads the sheet that holds keys, with its flags, times and row numbers", async () => {
  const { records, rows } = await read({
    Notes: [["Exported on Monday"]],
    Keys: [
      ["Our keys"],
      [],
      HEADER,
      ["Zoë’s till", HASH, true, new Date("2031-03-14T17:05:00Z"), 1_700_000_000_000],
      [],
      [42, OTHER_HASH, 0, new Date("2031-03-14"), ""],
    ],
  });
  expect(rows).toEqual([4, 6]);
  expect(records).toMatchObject([
    {
      name: "Zoë’s till",
      hash: HASH,
      enabled: true,
      expiresAt: "2031-03-14T17:05:00.000Z",
      createdAt: "2023-11-14T22:13:20.000Z",
    },
    { name: "42", hash: OTHER_HASH, enabled: false, expiresAt: "2031-03-14" },
  ]);
});

it.each(['t="e"><f>NA()</f><v>#N/A</v>', "><f>TODAY()+30</f><v></v>", 's="1"><f>TODAY()+30</f>'])(
  "does not take a formula with no result for a key that never expires: %s",
  async (xml) => {
    await expect(read({ Keys: [HEADER, ["Till", HASH, true, { xml }]] })).rejects.toThrow(
      /row 2, column ExpiresAt: "#/,
    );
  },
);

it("asks which sheet when several hold keys", async () => {
  const sheets = { Live: [["KeyHash"], [HASH]], Old: [["KeyHash"], [OTHER_HASH]] };
  await expect(read(sheets)).rejects.toThrow('"Live", "Old". Choose one with --sheet');
  await expect(read(sheets, { sheet: "New" })).rejects.toThrow("no such sheet");
  expect((await read(sheets, { sheet: "Old" })).records).toMatchObject([{ hash: OTHER_HASH }]);
});

it("explains a damaged workbook, and one with no keys", async () => {
  await expect(readWorkbook(workbook({ Keys: [HEADER] }).slice(0, 200), {})).rejects.toThrow("not a readable .xlsx");
  await expect(read({ Keys: [["a", "b"]] })).rejects.toThrow("No keys found");
});
