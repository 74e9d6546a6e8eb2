// A client can put anything in a path, and an imported key has no shape. So the log hides all that could be a secret.
import { secretFinder } from "../../base/crypto.ts";
import { perIsolate, type Runtime } from "../../storage/runtime.ts";
import { decodeEscapes } from "../policy/readings.ts";

const HIDDEN = "[hidden]";
const LONGEST = { path: 256, detail: 400 };
/** A shorter credential is hidden only where it is a whole segment, since it could be part of any word. */
const SHORTEST_SEARCHED = 8;

const LONG_RUN = /[\w+=~-]{16,}/g;
/** The settings and fields that refusals name, such as UPSTREAM_TIMEOUT_SECONDS. */
const OUR_NAME = /^[A-Z]+(_[A-Z]+)+$|^[A-Z][a-z]*(-[A-Z][A-Za-z]*)+$/;

function couldBeSecret(run: string): boolean {
  return run.length >= 20 || (/\d/.test(run) && /[a-z]/i.test(run));
}

const masterKeyFinder = perIsolate(({ bootstrap: { key } }) => (key ? secretFinder(key) : () => false));

/** Twice, since a URL is sometimes escaped again to travel inside another. */
function decoded(text: string): string {
  return decodeEscapes(decodeEscapes(text));
}

function withoutKnownSecrets(runtime: Runtime, text: string, presented: string[]): string {
  const plain = decoded(text);
  const masterKey = masterKeyFinder(runtime)(plain) ? runtime.settings.bootstrap.key : undefined;
  const secrets = [masterKey ?? "", ...presented].filter((secret) => secret.length >= SHORTEST_SEARCHED);
  const found = secrets.map(decoded).filter((secret) => plain.includes(secret));
  return found.reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), found.length > 0 ? plain : text);
}

/** Cut to length, with nothing that could upset a terminal or SQLite. */
function printable(text: string, longest: number): string {
  const cut = text.length > longest ? `${text.slice(0, longest - 1)}…` : text;
  return cut.toWellFormed().replace(/[\p{Cc}\p{Cf}]/gu, "\uFFFD");
}

/** `presented` holds the request's credentials. A segment with nothing to hide stays as it was sent. */
export function redactPath(runtime: Runtime, path: string, presented: string[]): string {
  // A server that asks about a client may pass on a whole URL.
  const bare = path.replace(/#.*/s, "").replace(/^([a-z]+:\/\/)[^/]*@/i, `$1${HIDDEN}@`);
  const segments = withoutKnownSecrets(runtime, bare, presented)
    .split("/", LONGEST.path + 1)
    .map((segment) => {
      const plain = decoded(segment);
      if (plain && presented.includes(plain)) return HIDDEN;
      const hidden = plain
        .replace(/\?.+/s, `?${HIDDEN}`)
        .replace(LONG_RUN, (run) => (couldBeSecret(run) ? HIDDEN : run));
      return hidden === plain ? segment : hidden;
    });
  return printable(segments.join("/"), LONGEST.path);
}

/** A refusal may quote the name or the value that it rejects, which may be from the query. */
export function redactDetail(runtime: Runtime, detail: string, presented: string[]): string {
  const hidden = withoutKnownSecrets(runtime, detail, presented)
    .replace(/: "(?:[^"\\]|\\.){0,60}" is not /g, ": the value is not ")
    .replace(/^.*(?=: unknown query value)/s, HIDDEN)
    .replace(LONG_RUN, (run) => (couldBeSecret(run) && !OUR_NAME.test(run) ? HIDDEN : run));
  return printable(hidden, LONGEST.detail);
}
