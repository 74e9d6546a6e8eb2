// Makes sure that a model's reply will say what it cost, in a form that can be read, whatever the client asked for.
import { fail, invalidField, RefusalError } from "../../../base/errors.ts";
import { decodeEscapes, foldCase, MOST_DECODINGS } from "../../../domain/policy/readings.ts";
import { askForUsage } from "./ask-for-usage.ts";

type Body = ReadableStream | Uint8Array | null;

/** A completion request is held whole while it is checked, and an isolate has 128 MB for all its requests. */
const LARGEST_BODY_MB = 16;
const LARGEST_BODY = LARGEST_BODY_MB * 2 ** 20;

/** With room for what servers overlook at the end of a path. */
const COMPLETIONS = /[/\\]completions\s*([/\\;.?#]|$)/;
const GEMINI = /:\w*generatecontent/;
/** Google's APIs take these in any query. They can leave fields out of the reply, or change its format. */
const RESHAPES_GEMINI_REPLY = /^(\$.*|fields|callback|alt)=/;
const READABLE_GEMINI_FORMAT = /^\$?alt=(sse|json)(;enum-encoding=int)?$/;

/** Under a form's type or another charset, the upstream could find fields in these bytes that we did not. */
const READ_AS_JSON = /^((application\/([\w.+-]+\+)?json|text\/(json|plain))\s*(;\s*charset="?utf-?8"?\s*)?)?$/i;

function decoded(text: string): string {
  let result = text;
  for (let times = 0; times < MOST_DECODINGS; times++) result = decodeEscapes(result);
  return foldCase(result);
}

function checkGeminiQuery(query: string): void {
  for (const pair of query.split("&").map(decoded)) {
    if (!RESHAPES_GEMINI_REPLY.test(pair) || READABLE_GEMINI_FORMAT.test(pair)) continue;
    const message = "a metered call cannot use fields, callback, a $ parameter, or an alt other than sse or json";
    throw new RefusalError(invalidField("query", message));
  }
}

const tooLarge = (): never =>
  fail("too_large", `The body of a metered completion request may be at most ${LARGEST_BODY_MB} MB.`);

/** Grows one buffer, where a list of chunks would have to be copied whole. */
async function readWhole(body: ReadableStream<Uint8Array>): Promise<Uint8Array> {
  let bytes = new Uint8Array(0);
  let size = 0;
  for await (const chunk of body) {
    const needed = size + chunk.length;
    if (needed > LARGEST_BODY) tooLarge();
    if (needed > bytes.length) bytes = new Uint8Array(bytes.buffer.transfer(Math.min(2 * needed, LARGEST_BODY)));
    bytes.set(chunk, size);
    size = needed;
  }
  return bytes.subarray(0, size);
}

/** `path` is the upstream's, with its query. `headers` are in lower case, and are changed in place. */
export async function prepareLlmRequest(
  path: string,
  headers: Record<string, string>,
  body: Body,
): Promise<{ body: Body; askedForUsage: boolean }> {
  headers["accept-encoding"] = "identity";
  // Each asks for only part of the reply.
  delete headers.range;
  delete headers["x-goog-fieldmask"];
  const [pathname = ""] = path.split("?", 1);
  const route = decoded(pathname);
  if (GEMINI.test(route)) checkGeminiQuery(path.slice(pathname.length + 1));
  if (!body || !COMPLETIONS.test(route)) return { body, askedForUsage: false };

  if (Number(headers["content-length"]) > LARGEST_BODY) tooLarge();
  const given = body instanceof Uint8Array ? body : await readWhole(body);
  if (given.length > LARGEST_BODY) tooLarge();
  if (given.length === 0) return { body: given, askedForUsage: false };
  const isEncoded = (headers["content-encoding"] ?? "identity").toLowerCase() !== "identity";
  if (isEncoded || !READ_AS_JSON.test(headers["content-type"] ?? "")) {
    fail("invalid_request", "This call is metered, so its body must be uncompressed UTF-8 application/json.");
  }
  const asking = askForUsage(given);
  if (asking) headers["content-length"] = String(asking.length);
  return { body: asking ?? given, askedForUsage: asking !== undefined };
}
