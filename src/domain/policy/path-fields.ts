import { invalidField, type Refusal } from "../../base/errors.ts";
import { filePathProblem } from "./file-paths.ts";
import { foldCase } from "./readings.ts";

/** Which of `fields` a name stands for. Frameworks bind `Path`, `path[]`, `path[0]` and `options.path` alike. */
function watcherOf(fields: readonly string[]): (name: string) => string | undefined {
  const partsOf = (name: string): string[] =>
    foldCase(name)
      .split(/[.[\]]+/)
      .filter(Boolean);
  const byName = new Map(fields.map((field) => [partsOf(field).at(-1), field]));
  return (name) => byName.get(partsOf(name).find((part) => byName.has(part)) ?? "");
}

function refuse(field: string | undefined, value: string): Refusal | undefined {
  const problem = field === undefined ? undefined : filePathProblem(value);
  return field && problem ? invalidField(field, `this file path ${problem}`) : undefined;
}

export function checkQueryPaths(fields: readonly string[], queryString: string): Refusal | undefined {
  const watched = watcherOf(fields);
  // Some servers split a query at ";" too.
  for (const spelling of [queryString, queryString.replaceAll(";", "&")]) {
    for (const [name, value] of new URLSearchParams(spelling)) {
      const refusal = refuse(watched(name), value);
      if (refusal) return refusal;
    }
  }
  return undefined;
}

const JSON_TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}[\]]/g;

/**
 * Checks every string at or under a watched name, at any depth, in text known to be JSON. It reads
 * the tokens rather than the parsed value: of a repeated name, parsers differ on which one they keep.
 */
export function checkJsonPaths(fields: readonly string[], json: string): Refusal | undefined {
  const watched = watcherOf(fields);
  const enclosing: (string | undefined)[] = [];
  let field: string | undefined;
  for (const [token, literal, isName] of json.matchAll(JSON_TOKEN)) {
    if (token === "{" || token === "[") enclosing.push(field);
    else if (literal === undefined) {
      enclosing.pop();
      field = enclosing.at(-1);
    } else if (isName) field = enclosing.at(-1) ?? watched(JSON.parse(literal));
    else if (field !== undefined) {
      const refusal = refuse(field, JSON.parse(literal));
      if (refusal) return refusal;
    }
  }
  return undefined;
}
