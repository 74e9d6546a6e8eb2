import { strToU8, zipSync } from "fflate";
import { expect } from "vitest";
import { KeyFileError, readKeyFile } from "../../src/import-files/index.ts";
import { sha256 } from "../support/node/key-files.ts";

export const read = (content, options) => readKeyFile(Buffer.from(content), options);
export const [HASH, OTHER_HASH] = [sha256("one"), sha256("two")];

export function problemsIn(content, options) {
  try {
    read(content, options);
  } catch (error) {
    if (error instanceof KeyFileError) return error.problems;
    throw error;
  }
  return [];
}

export const problem = (row, column, message) => ({ row, column, message: expect.stringMatching(message) });

const DATE_STYLE = 1;

/** A cell is text, a number, a boolean, a Date, or `{xml}` for what follows its address. */
function cellXml(cell, strings) {
  if (cell.xml) return cell.xml;
  if (cell instanceof Date) return `s="${DATE_STYLE}"><v>${(cell - Date.UTC(1899, 11, 30)) / 86_400_000}</v>`;
  if (typeof cell === "string") return `t="s"><v>${strings.push(cell) - 1}</v>`;
  return `t="${typeof cell === "boolean" ? "b" : "n"}"><v>${Number(cell)}</v>`;
}

/** An .xlsx file, from each sheet's rows by its name. */
export function workbook(sheets) {
  const strings = [];
  const rowXml = (cells, row) =>
    `<row r="${row + 1}">${cells.map((cell, at) => (cell === "" ? "" : `<c r="${String.fromCharCode(65 + at)}${row + 1}" ${cellXml(cell, strings)}</c>`)).join("")}</row>`;
  const each = (write) =>
    Object.keys(sheets)
      .map((name, index) => write(name, index + 1))
      .join("");
  const relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
  const relation = (id, type, target) =>
    `<Relationship Id="${id}" Type="${relations}/${type}" Target="${target}.xml"/>`;
  const parts = {
    ...Object.fromEntries(
      Object.values(sheets).map((rows, index) => [
        `xl/worksheets/sheet${index + 1}.xml`,
        `<worksheet><sheetData>${rows.map(rowXml).join("")}</sheetData></worksheet>`,
      ]),
    ),
    "xl/workbook.xml": `<workbook xmlns:r="${relations}"><sheets>${each((name, id) => `<sheet name="${name}" sheetId="${id}" r:id="r${id}"/>`)}</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": `<Relationships>${each((_, id) => relation(`r${id}`, "worksheet", `worksheets/sheet${id}`))}${relation("s", "styles", "styles")}${relation("t", "sharedStrings", "sharedStrings")}</Relationships>`,
    "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>',
    "xl/sharedStrings.xml": `<sst>${strings.map((text) => `<si><t>${text}</t></si>`).join("")}</sst>`,
  };
  return zipSync(Object.fromEntries(Object.entries(parts).map(([name, xml]) => [name, strToU8(xml)])));
}
