// JSON.parse can quote the text, and so a secret, and for some faults it gives no position. This finds the place.
import { refuseFile } from "./problems.ts";

const SPACE = /[ \t\r\n]*/y;
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them in a string.
const STRING = /"[^"\\\0-\x1f]*(?:\\(?:["\\/bfnrt]|u[\da-fA-F]{4})[^"\\\0-\x1f]*)*"/y;
const SCALAR = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;

interface Fault {
  at: number;
  cause?: string;
}

/** The first fault of a text that is known to have one. */
function firstFault(text: string): Fault {
  let at = 0;
  const take = (token: RegExp | string): boolean => {
    SPACE.lastIndex = at;
    SPACE.test(text);
    at = SPACE.lastIndex;
    if (typeof token !== "string") token.lastIndex = at;
    const found = typeof token === "string" ? text[at] === token : token.test(text);
    if (found) at = typeof token === "string" ? at + 1 : token.lastIndex;
    return found;
  };
  const closers: string[] = [];
  for (;;) {
    if (closers.at(-1) === "}" && !(take(STRING) && take(":"))) return { at };
    const closer = take("{") ? "}" : take("[") ? "]" : undefined;
    if (closer && !take(closer)) {
      closers.push(closer);
      continue;
    }
    if (!closer && !take(STRING) && !take(SCALAR)) return { at };
    while (take(closers.at(-1) ?? "")) closers.pop();
    if (closers.length === 0 || !take(",")) return { at };
    const comma = at - 1;
    if (take(closers.at(-1) ?? "")) return { at: comma, cause: "a comma after the last item" };
  }
}

/** `firstLine` is the line of its file on which the text starts. */
export function parseJsonText(text: string, firstLine = 1): unknown {
  try {
    return JSON.parse(text);
  } catch {
    const { at, cause } = firstFault(text);
    const line = firstLine + text.slice(0, Math.min(at, text.trimEnd().length)).split("\n").length - 1;
    const why = cause ?? (/^\/[/*]/.test(text.slice(at, at + 2)) ? "a comment" : undefined);
    const ending = at === text.length ? ", where it ends too soon" : "";
    return refuseFile(`This is not valid JSON: see line ${line}${why ? `, which has ${why}` : ending}.`);
  }
}
