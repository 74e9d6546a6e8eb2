// Windows PowerShell writes UTF-16: a whole file with ">", and lines at the end of a UTF-8 file with ">>".

function decodeLine(line: string): string {
  const bytes = Buffer.from(line, "latin1");
  return bytes.toString(line.includes("\0") ? "utf16le" : "utf8");
}

/** The text of a settings file that is wholly or partly UTF-16. Undefined for any other, which wrangler reads itself. */
export function decodeUtf16Settings(bytes: Buffer): string | undefined {
  if (!bytes.includes(0)) return undefined;
  const isBigEndian = bytes[0] === 0xfe || bytes[0] === 0;
  const lines = bytes.toString("latin1").split(/(?<=\n\0)|(?<=\n)(?!\0)/);
  const text = isBigEndian ? new TextDecoder("utf-16be").decode(bytes) : lines.map(decodeLine).join("");
  return text.replaceAll("\ufeff", "");
}
