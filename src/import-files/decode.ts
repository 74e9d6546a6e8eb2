import { quoted } from "../base/fields.ts";
import { refuseFile } from "./problems.ts";

const NOT_TEXT: [signature: string, kind: string][] = [
  ["PK\x03\x04", "a workbook or a zip archive (only `keyward keys import` reads .xlsx)"],
  ["\xd0\xcf\x11\xe0", "an old or password-protected Excel workbook"],
  ["SQLite format", "an SQLite database"],
  ["\x1f\x8b", "a gzip archive"],
  ["\xff\xfe\0\0", "UTF-32 text"],
  ["\0\0\xfe\xff", "UTF-32 text"],
];

function startsWith(bytes: Uint8Array, signature: string): boolean {
  return [...signature].every((character, index) => bytes[index] === character.charCodeAt(0));
}

/** Without a byte-order mark, UTF-16 shows in the zero half of each ASCII character. */
function markedEncoding(bytes: Uint8Array): string | undefined {
  if (startsWith(bytes, "\xef\xbb\xbf")) return "utf-8";
  if (startsWith(bytes, "\xff\xfe")) return "utf-16le";
  if (startsWith(bytes, "\xfe\xff")) return "utf-16be";
  const head = bytes.subarray(0, 1024);
  const zerosAt = (parity: number): number => head.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  if (zerosAt(1) > head.length / 4) return "utf-16le";
  return zerosAt(0) > head.length / 4 ? "utf-16be" : undefined;
}

function decodeAs(encoding: string, bytes: Uint8Array): string | undefined {
  let decoder: InstanceType<typeof TextDecoder>;
  try {
    decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: false });
  } catch {
    return refuseFile(`${quoted(encoding)} is not a known encoding. Try utf-8, windows-1250 or shift_jis.`);
  }
  try {
    // Streamed, since in a single call some Node versions read windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    return undefined;
  }
}

/** Bytes that are not UTF-8: a Windows code page, unless all but a few stray ones do make UTF-8. */
function decodeByGuess(bytes: Uint8Array): { text: string | undefined; guess: string } {
  const lenient = new TextDecoder().decode(bytes);
  const beyondAscii = lenient.match(/\P{ASCII}/gu) ?? [];
  const stray = beyondAscii.filter((character) => character === "\ufffd");
  if (stray.length * 2 < beyondAscii.length) return { text: lenient, guess: "UTF-8 with stray bytes" };
  return { text: decodeAs("windows-1252", bytes), guess: "windows-1252" };
}

/** A file's own mark wins over `encoding`. `guess` is set when unmarked text was not UTF-8, and says how it was read. */
export function decodeText(bytes: Uint8Array, encoding?: string): { text: string; guess?: string } {
  const kind = NOT_TEXT.find(([signature]) => startsWith(bytes, signature))?.[1];
  if (kind) refuseFile(`This file is ${kind}. Save or export it as CSV or JSON, in UTF-8.`);
  const stated = markedEncoding(bytes) ?? (encoding || undefined);
  const exact = decodeAs(stated ?? "utf-8", bytes);
  const { text, guess } = exact === undefined && !stated ? decodeByGuess(bytes) : { text: exact, guess: undefined };
  if (text === undefined) return refuseFile(`This file is not valid ${stated ?? "UTF-8"} text.`);
  // Files that were joined carry a mark each, and DOS tools end one with Ctrl-Z.
  const tidied = text.replaceAll("\ufeff", "").replace(/\r\n?/g, "\n");
  return { text: tidied.endsWith("\x1a") ? tidied.slice(0, -1) : tidied, guess };
}
