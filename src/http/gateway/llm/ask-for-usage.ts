// OpenAI-style streams report their tokens only on request. This adds the request, and changes no other byte.
import { fail, invalidField, RefusalError } from "../../../base/errors.ts";
import { foldCase } from "../../../domain/policy/readings.ts";
import { concatenate } from "./concatenate.ts";
import { JsonScanner, type JsonValue, wanted } from "./json-scanner.ts";

const STREAM = "stream";
const OPTIONS = "stream_options";
const INCLUDE_USAGE = "stream_options.include_usage";
const MEMBERS = wanted(STREAM, INCLUDE_USAGE);

const NAMES = new Map(["stream", "stream_options", "include_usage"].map((name) => [name.replace("_", ""), name]));
/** Go's parsers, among others, match a name in any case, and some ignore its underscores. C ends it at a NUL. */
const usualSpelling = (name: string): string => NAMES.get(foldCase(name).replace(/[_-]|\0.*/gs, "")) ?? name;

function refuse(field: string, message: string): never {
  throw new RefusalError(invalidField(field, `${message} in a metered call`));
}

const notAnObject = (): never => fail("invalid_request", "This call is metered, so its body must be one JSON object.");

/** The body's own extent is under the empty path. Whatever two parsers could read differently is refused. */
function membersOf(body: Uint8Array): Map<string, JsonValue> {
  const found = new Map<string, JsonValue>();
  const note = (value: JsonValue): void => {
    if (found.has("")) notAnObject();
    if (found.has(value.path) || !value.isExact) refuse(value.path, "must be given once, with this spelling,");
    found.set(value.path, value);
  };
  const scanner = new JsonScanner(MEMBERS, note, usualSpelling);
  scanner.write(body);
  const whole = found.get("");
  if (!whole || !scanner.isWhole || body.subarray(0, whole.start).includes("[".charCodeAt(0))) notAnObject();
  return found;
}

/** Gives the body to send instead, or nothing if it is not for a stream or already asks. */
export function askForUsage(body: Uint8Array): Uint8Array | undefined {
  const members = membersOf(body);
  const replace = ({ start, end }: Pick<JsonValue, "start" | "end">, text: string): Uint8Array =>
    concatenate([body.subarray(0, start), new TextEncoder().encode(text), body.subarray(end)]);
  const append = ({ end, text }: JsonValue, member: string): Uint8Array =>
    replace({ start: end - 1, end: end - 1 }, text === "{}" ? member : `,${member}`);

  const stream = members.get(STREAM)?.text ?? "null";
  if (stream === "false" || stream === "null") return undefined;
  // Some servers take 1 or "yes" for true, and others do not.
  if (stream !== "true") refuse(STREAM, "must be true or false");

  const options = members.get(OPTIONS);
  const includeUsage = members.get(INCLUDE_USAGE);
  if (includeUsage) return includeUsage.text === "true" ? undefined : replace(includeUsage, "true");
  if (!options) return append(members.get("") as JsonValue, '"stream_options":{"include_usage":true}');
  if (options.text === "null") return replace(options, '{"include_usage":true}');
  if (!options.text.startsWith("{")) refuse(OPTIONS, "must be an object");
  return append(options, '"include_usage":true');
}
