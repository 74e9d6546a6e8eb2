import { fail } from "../../base/errors.ts";

/** Reads a whole body, and stops with a 413 as soon as it proves too large, whether or not it declared a length. */
export async function readBody(request: Request, maxBytes: number): Promise<Uint8Array> {
  const tooLarge = () => fail("too_large", `The body is larger than the limit of ${describeSize(maxBytes)}.`);
  if (Number(request.headers.get("content-length")) > maxBytes) tooLarge();
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    size += chunk.byteLength;
    if (size > maxBytes) tooLarge();
    chunks.push(chunk);
  }
  return new Uint8Array(await new Blob(chunks).arrayBuffer());
}

function describeSize(bytes: number): string {
  const kilobytes = bytes / 1024;
  return kilobytes < 1024 ? `${kilobytes} KB` : `${kilobytes / 1024} MB`;
}

/** A byte-order mark is honoured, as a file posted from Windows carries one. */
export function decodeJson(bytes: Uint8Array): { text: string; value: unknown } {
  const mark = bytes.subarray(0, 2).toHex();
  const encoding = mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8";
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    return fail("invalid_request", "The body is not UTF-8 text.");
  }
  return { text, value: parseJson(text) };
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's own message can quote the text, and so a secret.
    const place = /line \d+ column \d+/.exec(String(error))?.[0];
    return fail("invalid_request", `This is not valid JSON${place ? `: see ${place}` : ""}.`);
  }
}
