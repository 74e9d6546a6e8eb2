// .xlsx files. Only the CLI reads them, which keeps an unzipper out of the Worker.
import { strFromU8, strToU8, type UnzipFileInfo, unzipSync, zipSync } from "fflate";
import readExcelFile from "read-excel-file/node";
import { SECOND } from "../base/time.ts";
import {
  type KeyFile,
  KeyFileError,
  type KeyFileOptions,
  NO_LAYOUT,
  readKeyTable,
  readSheet,
} from "../import-files/index.ts";

const MOST_UNPACKED_MB = 400;
const ERROR_CELL = /(<(?:\w+:)?c\b[^<>]*\bt=)["']e["']/g;
const UNCALCULATED_CELL =
  /<c\b(?![^<>]*\bt="str")[^<>]*>\s*<f\b[^<>]*(?:\/>|>[^<]*<\/f>)\s*(?:<v ?\/>|<v><\/v>)?\s*<\/c>/g;

function refuse(message: string): never {
  throw new KeyFileError([{ message }]);
}

/** The library reads `#N/A`, and a formula with no saved result, as blank. A blank expiry means "never". */
function withErrorsAsText(bytes: Uint8Array): Uint8Array {
  let room = MOST_UNPACKED_MB * 1024 * 1024;
  const filter = ({ name, originalSize }: UnzipFileInfo): boolean => {
    if (!/\.(xml|rels)$/.test(name)) return false;
    room -= originalSize;
    return room >= 0 || refuse(`This workbook unpacks to more than ${MOST_UNPACKED_MB} MB. Save its keys as CSV.`);
  };
  const asText = (cell: string): string => `<c ${/\br="\w+"/.exec(cell)?.[0] ?? ""} t="str"><v>#UNCALCULATED</v></c>`;
  const parts = Object.entries(unzipSync(bytes, { filter })).map(([name, part]) => {
    if (!name.includes("worksheets/")) return [name, part];
    return [name, strToU8(strFromU8(part).replace(ERROR_CELL, '$1"str"').replace(UNCALCULATED_CELL, asText))];
  });
  return zipSync(Object.fromEntries(parts), { level: 0 });
}

function cellText(cell: unknown): string {
  if (!(cell instanceof Date)) return String(cell ?? "");
  // A spreadsheet keeps a time as a fraction of a day, which is slightly off. A whole day is a date alone.
  const time: string | null = new Date(Math.round(cell.getTime() / SECOND) * SECOND).toJSON();
  return time?.replace("T00:00:00.000Z", "") ?? "#NUM!";
}

async function sheetsIn(bytes: Uint8Array): Promise<{ sheet: string; data: unknown[][] }[]> {
  try {
    return await readExcelFile(Buffer.from(withErrorsAsText(bytes)));
  } catch (error) {
    if (error instanceof KeyFileError) throw error;
    return refuse("This zip archive is not a readable .xlsx workbook. Save the keys as .xlsx or CSV.");
  }
}

export async function readWorkbook(bytes: Uint8Array, options: KeyFileOptions & { sheet?: string }): Promise<KeyFile> {
  const sheets = await sheetsIn(bytes);
  const namesOf = (some: { sheet: string }[]): string => some.map(({ sheet }) => JSON.stringify(sheet)).join(", ");
  const chosen = sheets.filter(({ sheet }) => sheet === (options.sheet ?? sheet));
  if (chosen.length === 0) refuse(`The workbook has no such sheet. It has ${namesOf(sheets)}.`);
  const withKeys = chosen.flatMap(({ sheet, data }) => {
    const table = readSheet(data.map((cells) => cells.map(cellText)));
    return table ? { sheet, table } : [];
  });
  if (withKeys.length > 1) refuse(`Several sheets hold keys: ${namesOf(withKeys)}. Choose one with --sheet.`);
  return readKeyTable(withKeys[0]?.table ?? refuse(NO_LAYOUT), options);
}
